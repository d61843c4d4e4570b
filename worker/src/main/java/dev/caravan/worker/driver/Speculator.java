package dev.caravan.worker.driver;

import dev.caravan.shared.state.InstanceOptions;
import dev.caravan.worker.cache.Marks;
import dev.caravan.worker.cache.PrefixCache;
import dev.caravan.worker.cache.Rewinding;
import dev.caravan.worker.cache.Slot;
import dev.caravan.worker.guess.GuessBudget;
import dev.caravan.worker.guess.GuessSource;
import dev.caravan.worker.guess.Guesser;
import dev.caravan.worker.shard.Order;
import java.util.Deque;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** Decides which guesses pay, and puts them into steps. Each generation's {@link Guesses} keeps track of them. */
final class Speculator {
    /** With more tokens than this to run again, a step goes without guesses, so that their number cannot grow. */
    private static final int LONGEST_REPLAY = 8;
    /** A draft that has fallen behind reads this many tokens for each step of the answer. */
    private static final int CATCH_UP_TOKENS = 3;

    private final PrefixCache cache;
    private final List<GuessSource> sources;
    private final GuessBudget budget;
    private final @Nullable Marks marks;
    /** The window, if a later step could recycle cells that a wrong guess pushed out of it. */
    private final int windowAtRisk;

    Speculator(DriverSettings settings, int stages, PrefixCache cache, List<GuessSource> sources) {
        Rewinding rewinding = cache.rewinding();
        this.cache = cache;
        this.sources = settings.speculation() ? sources : List.of();
        this.budget = new GuessBudget(stages, rewinding.recurrent(), rewinding.snapshots());
        this.windowAtRisk = stages > 1 && !rewinding.recurrent() ? rewinding.slidingWindow() : 0;
        this.marks = rewinding.recurrent() || windowAtRisk > 0
                ? new Marks(cache, InstanceOptions.withContext(0).marks(stages))
                : null;
    }

    /** For any thread. */
    Guesses newGuesses() {
        return new Guesses(cache, marks);
    }

    void observe(PlannedStep step) {
        Order order = step.order;
        if (step.hasPrompt()) {
            budget.observePrompt(step.rows(), (double) order.totalNanos());
        } else {
            budget.observe(step.rows(), (double) order.totalNanos(), (double) order.lastNanos(), (double)
                    order.slowestEarlierNanos());
        }
    }

    /** Has guessers that will be wanted read as much of each prompt as has just been sent, while other stages work on it. */
    void followPrompts(PlannedStep step, int answers) {
        for (PlannedStep.Part part : step.parts()) {
            Generation generation = part.generation();
            if (generation.phase() == Generation.Phase.PREFILL && generation.allowance() > CATCH_UP_TOKENS) {
                for (Guesser guesser : guessersOf(generation)) {
                    if (choiceFor(guesser, answers).pays()) {
                        guesser.catchUp(2 * part.rows());
                    }
                }
            }
        }
    }

    /**
     * Adds guesses to a generation's part of a step, and returns how many.
     *
     * @param realRows those that the part has so far; with none, it would be a step of guesses alone
     * @param alone whether no other request can have rows in the step
     */
    int addGuesses(PlannedStep step, Generation generation, int realRows, int logitRoom, int answers, boolean alone) {
        int room = Math.min(logitRoom, roomFor(generation));
        if (room <= 0
                || realRows > LONGEST_REPLAY
                || budget.awaitsPlainStep(answers)
                || !generation.guesses.canUndoMore()
                || (realRows == 0 && generation.awaitedSteps() >= budget.stepsFor(answers))) {
            return 0;
        }
        Guesser best = null;
        GuessBudget.Choice choice = GuessBudget.Choice.PLAIN;
        for (Guesser guesser : guessersOf(generation)) {
            GuessBudget.Choice its = choiceFor(guesser, answers);
            if (its.gain() > choice.gain() && guesser.catchUp(realRows > 0 ? CATCH_UP_TOKENS : 0)) {
                best = guesser;
                choice = its;
            }
        }
        generation.guesses.letLead(choice.ahead() ? best : null);
        int wanted = realRows > 0 ? choice.rows() - 1 : choice.ahead() ? choice.rows() : 0;
        int partStart = generation.slot().length() - realRows;
        int added = best == null ? 0 : add(step, generation, best, cache.makeRoom(Math.min(room, wanted)));
        if (best != null && added > 0) {
            // llama.cpp may run a step of several sequences in parts, and move a state between them without its
            // snapshots.
            boolean hasSnapshots = alone && added <= cache.rewinding().snapshots();
            generation.guesses.noteSent(generation.slot(), generation.length(), best.source(), added);
            if (!hasSnapshots) {
                generation.guesses.mark(generation.slot(), partStart);
            }
        }
        return added;
    }

    /** After a miss the driver waits for the ring, and can guess meanwhile. Returns whether it did. */
    boolean useWait(Deque<PlannedStep> inFlight) {
        for (PlannedStep step : inFlight) {
            if (!step.isStale()) {
                Guesser guesser = leaderOf(step);
                return guesser != null
                        && budget.nanosToDriver() - (double) (System.nanoTime() - step.submittedAt())
                                > guesser.nanosPerGuess() / 2
                        && guesser.prepare();
            }
        }
        return false;
    }

    void onToken(Generation generation) {
        guessersOf(generation).forEach(Guesser::onToken);
    }

    private static @Nullable Guesser leaderOf(PlannedStep step) {
        if (step.parts().size() != 1 || step.hasPrompt()) {
            return null;
        }
        Generation generation = step.parts().getFirst().generation();
        return generation.phase() == Generation.Phase.DECODE && generation.unsent() == 0
                ? generation.guesses.leading()
                : null;
    }

    private GuessBudget.Choice choiceFor(Guesser guesser, int answers) {
        return budget.choose(guesser.confidence(), guesser.nanosPerGuess(), answers);
    }

    private static int add(PlannedStep step, Generation generation, Guesser guesser, int wanted) {
        Slot slot = generation.slot();
        int added = 0;
        for (int token; added < wanted && (token = guesser.next()) != Guesser.NONE; added++) {
            step.addRow(slot, token, generation.logitsWantedAt(slot.length()));
        }
        return added;
    }

    /** The answer's last token is never sent. Nor may guesses end a chunk of attention, which would free all its cells. */
    private int roomFor(Generation generation) {
        int known = generation.length();
        int end = known + generation.allowance() - 1;
        if (windowAtRisk > 0) {
            end = Math.min(end, Math.ceilDiv(known, windowAtRisk) * windowAtRisk - 1);
        }
        return end - generation.slot().length();
    }

    private List<Guesser> guessersOf(Generation generation) {
        return generation.guesses.guessers(() -> sources.stream()
                .map(source -> source.open(generation.asAnswering(budget)))
                .toList());
    }
}
