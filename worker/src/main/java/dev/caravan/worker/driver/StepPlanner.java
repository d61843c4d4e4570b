package dev.caravan.worker.driver;

import dev.caravan.shared.state.InstanceOptions;
import dev.caravan.worker.cache.PrefixCache;
import dev.caravan.worker.compute.MediaRows;
import dev.caravan.worker.compute.ShardCompute;
import dev.caravan.worker.media.PromptMedia;
import dev.caravan.worker.shard.Order;
import java.util.Deque;
import java.util.List;

/** Fills a step: a token for those who are answering, then a chunk of prompt, or else guesses for a stage that would idle. */
final class StepPlanner {
    private final DriverSettings settings;
    private final int stages;
    private final Roster roster;
    private final PrefixCache cache;
    private final Speculator speculator;
    private boolean mediaWentLast;

    StepPlanner(DriverSettings settings, int stages, Roster roster, PrefixCache cache, Speculator speculator) {
        this.settings = settings;
        this.stages = stages;
        this.roster = roster;
        this.cache = cache;
        this.speculator = speculator;
    }

    /** Returns false if there is nothing to send now. */
    boolean fill(Plan plan, Deque<Plan> inFlight) {
        int decoding = 0;
        for (int i = 0; i < roster.running().size(); i++) {
            decoding += roster.running().get(i).isDecoding() ? 1 : 0;
        }
        int real = 0;
        int live = 0;
        for (Plan sent : inFlight) {
            real += sent.onlyGuesses ? 0 : 1;
            live += sent.isStale() ? 0 : 1;
        }
        // One step more than there are stages hides the link's delay, but would split the answers into smaller batches.
        if (real >= (stages > 1 && decoding == 0 ? stages + 1 : stages)) {
            return false;
        }
        plan.clear();
        plan.reloads = roster.admit();
        // Media rows go in a step of their own, and take turns with the rest.
        if (mediaWentLast || !addMedia(plan, decoding)) {
            addAnswers(plan, decoding);
            addPrompts(plan, decoding);
        }
        if (plan.rows() == 0) {
            addMedia(plan, decoding);
        }
        mediaWentLast = plan.order.step().media() != null;
        if (plan.rows() == 0
                && !plan.reloads
                && decoding == roster.running().size()
                && live < stages
                && inFlight.size() < 2 * stages) {
            addGuessesAhead(plan, decoding);
        }
        // Operations alone would take a place in the ring, so they wait for the next rows if any are due.
        if (plan.rows() == 0 && !plan.reloads && !inFlight.isEmpty()) {
            return false;
        }
        cache.operations().drainTo(plan.order.operations());
        return plan.rows() > 0 || plan.order.operations().size() > 0;
    }

    private void addAnswers(Plan plan, int decoding) {
        // Equal groups, one for each stage, keep all stages busy.
        int group = Math.min(Math.ceilDiv(decoding, stages), ShardCompute.MAX_LOGIT_ROWS);
        List<Generation> running = roster.running();
        for (int i = 0;
                i < running.size() && plan.partCount < group && plan.logitRows < ShardCompute.MAX_LOGIT_ROWS;
                i++) {
            Generation generation = running.get(i);
            int rows = generation.isDecoding() && generation.unsent() > 0
                    ? roster.findCells(generation, generation.unsent())
                    : 0;
            if (rows > 0) {
                addTokens(plan, generation, rows);
                int logitRoom = ShardCompute.MAX_LOGIT_ROWS - plan.logitRows - (group - plan.partCount - 1);
                plan.closePart(
                        generation,
                        generation.unsent() > 0
                                ? 0
                                : 1 + speculator.addGuesses(plan, generation, rows, logitRoom, decoding));
            }
        }
    }

    private void addGuessesAhead(Plan plan, int decoding) {
        List<Generation> running = roster.running();
        for (int i = 0; i < running.size() && plan.rows() == 0; i++) {
            Generation generation = running.get(i);
            int guesses = generation.unsent() > 0
                    ? 0
                    : speculator.addGuesses(plan, generation, 0, ShardCompute.MAX_LOGIT_ROWS, decoding);
            if (guesses > 0) {
                plan.onlyGuesses = true;
                plan.closePart(generation, guesses);
            }
        }
    }

    private void addPrompts(Plan plan, int decoding) {
        int answerRows = plan.rows();
        List<Generation> running = roster.running();
        for (int i = 0; i < running.size() && plan.logitRows < ShardCompute.MAX_LOGIT_ROWS; i++) {
            Generation generation = running.get(i);
            if (generation.isDecoding() || generation.unsent() == 0) {
                continue;
            }
            int room = Math.min(
                    chunkFor(generation, decoding) - (plan.rows() - answerRows),
                    InstanceOptions.MAX_STEP_TOKENS - plan.rows());
            if (room <= 0) {
                return;
            }
            addChunk(
                    plan,
                    generation,
                    generation.isScoring() ? Math.min(room, ShardCompute.MAX_LOGIT_ROWS - plan.logitRows) : room);
        }
    }

    /** Also has the next run of each prompt encoded, while the text before it is read. */
    private boolean addMedia(Plan plan, int decoding) {
        List<Generation> running = roster.running();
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
                    ? roster.findCells(generation, left, left)
                    : roster.findCells(generation, Math.min(left, chunkFor(generation, decoding)));
            if (rows > 0) {
                takeDueCheckpoint(generation);
                plan.order.step().setMedia(encoded.slice(done - run.start(), rows));
                addPart(plan, generation, rows);
                if (rows == left) {
                    generation.media.release();
                }
                return true;
            }
        }
        return false;
    }

    private int chunkFor(Generation generation, int decoding) {
        return settings.chunks().forPrompt(generation.promptLength - generation.cachedTokens, stages, decoding > 0);
    }

    private void takeDueCheckpoint(Generation generation) {
        if (!generation.checkpoints.isEmpty()
                && generation.checkpoints.getFirst() == generation.slot().length()) {
            generation.checkpoints.removeFirst();
            cache.checkpoint(generation.slot());
        }
    }

    private void addChunk(Plan plan, Generation generation, int room) {
        takeDueCheckpoint(generation);
        int done = generation.slot().length();
        PromptMedia.Run run = generation.media.from(done);
        int stop = Math.min(
                run == null ? generation.tokens.size() : run.start(),
                generation.checkpoints.isEmpty() ? generation.tokens.size() : generation.checkpoints.getFirst());
        int rows = stop <= done ? 0 : roster.findCells(generation, Math.min(room, stop - done));
        if (rows > 0) {
            addPart(plan, generation, rows);
        }
    }

    private static void addPart(Plan plan, Generation generation, int rows) {
        addTokens(plan, generation, rows);
        plan.hasPrompt = true;
        plan.closePart(generation, generation.unsent() == 0 ? 1 : 0);
    }

    private static void addTokens(Plan plan, Generation generation, int rows) {
        for (int left = rows; left > 0; left--) {
            int index = generation.slot().length();
            boolean scoresNext = generation.isScoring() && index + 1 >= generation.nextScored;
            plan.add(
                    generation,
                    generation.tokens.get(index),
                    scoresNext
                            ? Order.ALL_LOGITS
                            : generation.unsent() == 1 ? generation.logitsWanted : Order.NO_LOGITS);
        }
    }
}
