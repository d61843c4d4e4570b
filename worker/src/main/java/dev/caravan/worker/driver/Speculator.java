package dev.caravan.worker.driver;

import dev.caravan.shared.state.InstanceOptions;
import dev.caravan.worker.cache.Marks;
import dev.caravan.worker.cache.PrefixCache;
import dev.caravan.worker.cache.Rewinding;
import dev.caravan.worker.cache.Slot;
import dev.caravan.worker.guess.Answering;
import dev.caravan.worker.guess.GuessBudget;
import dev.caravan.worker.guess.GuessSource;
import dev.caravan.worker.guess.Guesser;
import dev.caravan.worker.shard.Order;
import java.util.Deque;
import java.util.List;
import java.util.Objects;

/** Puts an answer's guesses into steps, as far as they pay, and takes them back when one is wrong. */
final class Speculator {
    /** With more tokens than this to run again, a step goes without guesses, so that their number cannot grow. */
    private static final int LONGEST_REPLAY = 8;
    /** A draft that has fallen behind reads this many tokens for each step of the answer. */
    private static final int CATCH_UP_TOKENS = 3;

    private final DriverSettings settings;
    private final PrefixCache cache;
    private final List<GuessSource> sources;
    private final GuessBudget budget;
    private final Marks marks;
    /** The window, if a later step could recycle cells that a wrong guess pushed out of it. */
    private final int windowAtRisk;

    private final boolean needsMarks;

    Speculator(DriverSettings settings, int stages, PrefixCache cache, List<GuessSource> sources) {
        Rewinding rewinding = cache.rewinding();
        this.settings = settings;
        this.cache = cache;
        this.sources = settings.speculation() ? sources : List.of();
        this.budget = new GuessBudget(stages, rewinding.recurrent());
        this.marks = new Marks(cache, InstanceOptions.withContext(0).marks(stages));
        this.windowAtRisk = stages > 1 && !rewinding.recurrent() ? rewinding.slidingWindow() : 0;
        this.needsMarks = rewinding.recurrent() || windowAtRisk > 0;
    }

    void observe(Plan plan) {
        Order order = plan.order;
        if (plan.hasPrompt) {
            budget.observePrompt(plan.rows(), (double) order.totalNanos());
        } else if (!order.isStale() && order.lastNanos() > 0) {
            budget.observe(plan.rows(), (double) order.totalNanos(), (double) order.lastNanos(), (double)
                    order.slowestEarlierNanos());
        }
    }

    /** Has guessers that will be wanted read as much of each prompt as has just been sent, while other stages work on it. */
    void followPrompts(Plan plan, int answers) {
        for (int i = 0; i < plan.partCount && plan.hasPrompt; i++) {
            Plan.Part part = plan.parts[i];
            Generation generation = Objects.requireNonNull(part.generation);
            if (!generation.isDecoding() && generation.allowance(settings.contextLength()) > CATCH_UP_TOKENS) {
                for (Guesser guesser : guessersOf(generation)) {
                    if (budget.choose(guesser.confidence(), guesser.nanosPerGuess(), answers)
                            .pays()) {
                        guesser.catchUp(2 * (part.endRow - part.startRow));
                    }
                }
            }
        }
    }

    /**
     * Adds guesses to a generation's part of a step, and returns how many.
     *
     * @param realRows those that the part has so far; with none, it would be a step of guesses alone
     */
    int addGuesses(Plan plan, Generation generation, int realRows, int logitRoom, int answers) {
        int room = Math.min(logitRoom, roomFor(generation));
        if (room <= 0
                || realRows > LONGEST_REPLAY
                || budget.awaitsPlainStep(answers)
                || (needsMarks && !marks.anyFree())
                || (realRows == 0 && generation.stepsOut >= budget.stepsFor(answers))) {
            return 0;
        }
        Guesser best = null;
        GuessBudget.Choice choice = GuessBudget.Choice.PLAIN;
        for (Guesser guesser : guessersOf(generation)) {
            GuessBudget.Choice its = budget.choose(guesser.confidence(), guesser.nanosPerGuess(), answers);
            if (its.gain() > choice.gain() && guesser.catchUp(realRows > 0 ? CATCH_UP_TOKENS : 0)) {
                best = guesser;
                choice = its;
            }
        }
        generation.leading = choice.ahead() ? best : null;
        int wanted = realRows > 0 ? choice.rows() - 1 : choice.ahead() ? choice.rows() : 0;
        return best == null ? 0 : add(plan, generation, best, realRows, cache.makeRoom(Math.min(room, wanted)));
    }

    /** After a miss the driver waits for the ring, and can guess meanwhile. Returns whether it did. */
    boolean useWait(Deque<Plan> inFlight) {
        for (Plan plan : inFlight) {
            if (!plan.isStale()) {
                Generation generation = plan.partCount == 1 && !plan.hasPrompt ? plan.parts[0].generation : null;
                Guesser guesser = generation == null || generation.leading == null || generation.unsent() > 0
                        ? null
                        : generation.leading;
                return guesser != null
                        && budget.nanosToDriver() - (double) (System.nanoTime() - plan.submittedAt)
                                > guesser.nanosPerGuess() / 2
                        && guesser.prepare();
            }
        }
        return false;
    }

    void onToken(Generation generation) {
        List<Guesser> guessers = guessersOf(generation);
        for (int i = 0; i < guessers.size(); i++) {
            guessers.get(i).onToken();
        }
    }

    /** The oldest step that was out has been read, and nothing in it was wrong. */
    void confirm(Generation generation, Plan.Part part) {
        if (part.marked) {
            marks.drop(generation.marks.removeFirst());
        }
    }

    /** Cuts the slot back to at most that length. Recurrent state may go further, and the tokens between are run again. */
    void takeBack(Generation generation, int length) {
        if (cache.rewinding().recurrent()) {
            marks.returnTo(
                    generation.marks.reversed().stream()
                            .filter(mark -> mark.length() <= length)
                            .findFirst()
                            .orElseThrow(),
                    generation.slot());
        } else {
            cache.truncate(generation.slot(), length);
        }
        dropMarks(generation);
        generation.epoch++;
        generation.stepsOut = 0;
    }

    /** Called before the generation gives up its slot. Steps that are out still run, so the slot stays true. */
    void leave(Generation generation) {
        dropMarks(generation);
        generation.guessers.forEach(Guesser::close);
        generation.guessers.clear();
        generation.leading = null;
    }

    private int add(Plan plan, Generation generation, Guesser guesser, int realRows, int wanted) {
        Slot slot = generation.slot();
        int start = slot.length() - realRows;
        int added = 0;
        for (int token; added < wanted && (token = guesser.next()) != Guesser.NONE; added++) {
            plan.add(generation, token, generation.logitsWanted);
        }
        if (added > 0) {
            slot.trustOnly(generation.tokens.size());
            generation.draftedTokens += added;
            if (needsMarks) {
                generation.marks.add(marks.set(slot, start));
            }
        }
        return added;
    }

    /** The answer's last token is never sent. Nor may guesses end a chunk of attention, which would free all its cells. */
    private int roomFor(Generation generation) {
        int known = generation.tokens.size();
        int end = known + generation.allowance(settings.contextLength()) - 1;
        if (windowAtRisk > 0) {
            end = Math.min(end, Math.ceilDiv(known, windowAtRisk) * windowAtRisk - 1);
        }
        return end - generation.slot().length();
    }

    private List<Guesser> guessersOf(Generation generation) {
        if (generation.guessers.isEmpty() && !sources.isEmpty()) {
            Answering answer = new Answering(
                    generation.tokens,
                    generation.slot(),
                    generation.sampler,
                    generation.request.usePrefixCache(),
                    budget);
            sources.forEach(source -> generation.guessers.add(source.open(answer)));
        }
        return generation.guessers;
    }

    private void dropMarks(Generation generation) {
        while (!generation.marks.isEmpty()) {
            marks.drop(generation.marks.removeFirst());
        }
    }
}
