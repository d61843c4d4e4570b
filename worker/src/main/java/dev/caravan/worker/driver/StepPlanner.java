package dev.caravan.worker.driver;

import dev.caravan.shared.state.InstanceOptions;
import dev.caravan.worker.cache.PrefixCache;
import dev.caravan.worker.cache.Slot;
import dev.caravan.worker.compute.MediaRows;
import dev.caravan.worker.compute.ShardCompute;
import dev.caravan.worker.driver.Generation.Phase;
import dev.caravan.worker.media.PromptMedia;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.Deque;
import java.util.List;

/** Fills a step, as {@link Scheduler} describes. Its loops go by index, since finding cells may shorten the list. */
final class StepPlanner {
    /** Of so many steps with prompts, the oldest prompt comes first in one, so that shorter ones cannot starve it. */
    static final int OLDEST_LEADS_EVERY = 4;

    private final DriverSettings settings;
    private final int stages;
    private final Roster roster;
    private final List<Generation> running;
    private final PrefixCache cache;
    private final Speculator speculator;
    private final PromptPace pace;
    private boolean mediaWentLast;
    /** Those in a row in which several prompts have been waiting. */
    private int promptSteps;

    StepPlanner(
            DriverSettings settings,
            int stages,
            Roster roster,
            PrefixCache cache,
            Speculator speculator,
            PromptPace pace) {
        this.pace = pace;
        this.settings = settings;
        this.stages = stages;
        this.roster = roster;
        this.running = roster.running();
        this.cache = cache;
        this.speculator = speculator;
    }

    /** Returns false if there is nothing to send now. */
    boolean fill(PlannedStep step, Deque<PlannedStep> inFlight) {
        int decoding = roster.decoding();
        int real = 0;
        int live = 0;
        for (PlannedStep sent : inFlight) {
            real += sent.hasOnlyGuesses() ? 0 : 1;
            live += sent.isStale() ? 0 : 1;
        }
        // One step more than there are stages hides the link's delay, but would split the answers into smaller batches.
        if (real >= (stages > 1 && decoding == 0 ? stages + 1 : stages)) {
            return false;
        }
        step.clear();
        if (roster.admit()) {
            step.noteReload();
        }
        if (mediaWentLast || !addMedia(step, decoding)) {
            addAnswers(step, decoding);
            addPrompts(step, decoding);
        }
        if (step.rows() == 0) {
            addMedia(step, decoding);
        }
        mediaWentLast = step.order.step().media() != null;
        if (isEmpty(step) && decoding == running.size() && live < stages && inFlight.size() < 2 * stages) {
            addGuessesAhead(step, decoding);
        }
        // Operations alone would take a place in the ring, so they wait for the next rows if any are due.
        if (isEmpty(step) && !inFlight.isEmpty()) {
            return false;
        }
        cache.operations().drainTo(step.order.operations());
        return step.rows() > 0 || step.order.operations().size() > 0;
    }

    private static boolean isEmpty(PlannedStep step) {
        return step.rows() == 0 && !step.reloads();
    }

    private void addAnswers(PlannedStep step, int decoding) {
        // Equal groups, one for each stage, keep all stages busy.
        int group = Math.min(Math.ceilDiv(decoding, stages), ShardCompute.MAX_LOGIT_ROWS);
        for (int i = 0; i < running.size() && step.parts().size() < group && logitRoom(step) > 0; i++) {
            Generation generation = running.get(i);
            int rows = generation.phase() == Phase.DECODE && generation.unsent() > 0
                    ? roster.findCells(step, generation, generation.unsent(), 1)
                    : 0;
            if (rows > 0) {
                addTokens(step, generation, rows);
                int room = logitRoom(step) - (group - step.parts().size() - 1);
                step.closePart(
                        generation,
                        generation.unsent() > 0
                                ? 0
                                : 1
                                        + speculator.addGuesses(
                                                step, generation, rows, room, decoding, running.size() == 1));
            }
        }
    }

    private void addGuessesAhead(PlannedStep step, int decoding) {
        for (int i = 0; i < running.size() && step.rows() == 0; i++) {
            Generation generation = running.get(i);
            int guesses = generation.unsent() > 0
                    ? 0
                    : speculator.addGuesses(step, generation, 0, logitRoom(step), decoding, false);
            if (guesses > 0) {
                step.closePart(generation, guesses);
            }
        }
    }

    private void addPrompts(PlannedStep step, int decoding) {
        if (decoding == running.size()) {
            return;
        }
        List<Generation> reading = promptsInOrder();
        if (reading.isEmpty() || (step.rows() > 0 && !pace.takeTurnBesideAnswers())) {
            return;
        }
        for (Generation generation : reading) {
            // Once a prompt ends in this step, its first token waits for the step as an answer's does.
            int room = Math.min(
                    chunkFor(generation, decoding > 0 || step.logitRows() > 0) - step.promptRows(),
                    InstanceOptions.MAX_STEP_TOKENS - step.rows());
            if (room <= 0 || logitRoom(step) == 0) {
                break;
            }
            if (generation.phase() == Phase.PREFILL) {
                addChunk(step, generation, generation.isScoring() ? Math.min(room, logitRoom(step)) : room);
            }
        }
        promptSteps += step.hasPrompt() ? 1 : 0;
    }

    /** The one with least left first, which makes the sum of all waits least. */
    private List<Generation> promptsInOrder() {
        List<Generation> reading = new ArrayList<>(running);
        reading.removeIf(generation -> generation.phase() != Phase.PREFILL || generation.unsent() == 0);
        promptSteps = reading.size() > 1 ? promptSteps : 0;
        int first = promptSteps % OLDEST_LEADS_EVERY == OLDEST_LEADS_EVERY - 1 ? 1 : 0;
        reading.subList(first, reading.size()).sort(Comparator.comparingInt(Generation::unsent));
        return reading;
    }

    /** Also has the next run of each prompt encoded, while the text before it is read. */
    private boolean addMedia(PlannedStep step, int decoding) {
        for (int i = 0; i < running.size(); i++) {
            Generation generation = running.get(i);
            int done = generation.slot().length();
            PromptMedia.Run run = generation.media.from(done);
            MediaRows encoded = run == null ? null : generation.rowsOf(run);
            if (run == null || encoded == null || done < run.start()) {
                continue;
            }
            int left = run.end() - done;
            int rows = encoded.bothWays()
                    ? roster.findCells(step, generation, left, left)
                    : roster.findCells(step, generation, Math.min(left, chunkFor(generation, decoding > 0)), 1);
            if (rows > 0) {
                generation.checkpoints.takeDue(generation.slot(), cache);
                step.order.step().setMedia(encoded.slice(done - run.start(), rows));
                addPromptPart(step, generation, rows);
                if (rows == left) {
                    generation.media.release();
                }
                return true;
            }
        }
        return false;
    }

    private int chunkFor(Generation generation, boolean tokensAreAwaited) {
        return tokensAreAwaited
                ? pace.rows()
                : settings.chunks().forPrompt(generation.prefillLength() - generation.cachedTokens(), stages);
    }

    private void addChunk(PlannedStep step, Generation generation, int room) {
        generation.checkpoints.takeDue(generation.slot(), cache);
        int done = generation.slot().length();
        PromptMedia.Run run = generation.media.from(done);
        int stop = Math.min(
                run == null ? generation.length() : run.start(), generation.checkpoints.nextOr(generation.length()));
        int rows = stop <= done ? 0 : roster.findCells(step, generation, Math.min(room, stop - done), 1);
        if (rows > 0) {
            addPromptPart(step, generation, rows);
        }
    }

    private static void addPromptPart(PlannedStep step, Generation generation, int rows) {
        addTokens(step, generation, rows);
        step.closePart(generation, generation.unsent() == 0 ? 1 : 0);
    }

    private static void addTokens(PlannedStep step, Generation generation, int rows) {
        Slot slot = generation.slot();
        for (int end = slot.length() + rows; slot.length() < end; ) {
            step.addRow(slot, generation.tokens().get(slot.length()), generation.logitsWantedAt(slot.length()));
        }
    }

    private static int logitRoom(PlannedStep step) {
        return ShardCompute.MAX_LOGIT_ROWS - step.logitRows();
    }
}
