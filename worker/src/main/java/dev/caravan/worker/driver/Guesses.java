package dev.caravan.worker.driver;

import dev.caravan.shared.generation.Tally;
import dev.caravan.worker.cache.Marks;
import dev.caravan.worker.cache.PrefixCache;
import dev.caravan.worker.cache.Slot;
import dev.caravan.worker.guess.Guesser;
import java.util.ArrayDeque;
import java.util.Collections;
import java.util.Deque;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/**
 * All the state of one generation's guesses: who makes them, which are out, and how to take them back. A guess is a
 * token in the slot past the generation's own. {@link Speculator} decides when to guess, and keeps nothing of this.
 */
final class Guesses {
    private final PrefixCache cache;
    /** Null where cutting the slot back is enough to undo a guess. */
    private final @Nullable Marks allMarks;
    /** One for each step with guesses that is out. Oldest first. */
    private final Deque<Marks.Mark> marks = new ArrayDeque<>();

    private List<Guesser> guessers = List.of();
    private @Nullable Guesser leading;
    private int epoch;

    /** The source of each guess that is out. Oldest first. */
    private final Deque<String> sources = new ArrayDeque<>();

    private final Map<String, Tally.Guessed> counts = new HashMap<>();

    Guesses(PrefixCache cache, @Nullable Marks allMarks) {
        this.cache = cache;
        this.allMarks = allMarks;
    }

    /** They are opened at the first call, and last as long as the generation has its slot. */
    List<Guesser> guessers(Supplier<List<Guesser>> open) {
        if (guessers.isEmpty()) {
            guessers = open.get();
        }
        return guessers;
    }

    /** The guesser whose guesses go ahead in steps of their own, if any do. */
    @Nullable
    Guesser leading() {
        return leading;
    }

    void letLead(@Nullable Guesser guesser) {
        leading = guesser;
    }

    /** Raised by each wrong guess. A step that was sent in an earlier epoch follows one. */
    int epoch() {
        return epoch;
    }

    /** By source. To read, not to keep. */
    Map<String, Tally.Guessed> counts() {
        return counts;
    }

    boolean canUndoMore() {
        return allMarks == null || allMarks.anyFree();
    }

    /**
     * Notes guesses that have just been put in a step.
     *
     * @param known how many of the slot's tokens are not guesses
     */
    void noteSent(Slot slot, int known, String source, int count) {
        slot.trustOnly(known);
        sources.addAll(Collections.nCopies(count, source));
        counts.merge(source, new Tally.Guessed(count, 0), Tally.Guessed::plus);
    }

    /** Lets those guesses be undone where a cut is not enough. {@code partStart} is the slot's length before their step. */
    void mark(Slot slot, int partStart) {
        if (allMarks != null) {
            marks.add(allMarks.set(slot, partStart));
        }
    }

    void noteRight() {
        counts.merge(sources.removeFirst(), new Tally.Guessed(0, 1), Tally.Guessed::plus);
    }

    /** The oldest step that was out, which began at that length, has been read, and nothing in it was wrong. */
    void confirm(int partStart) {
        if (allMarks != null && !marks.isEmpty() && marks.getFirst().length() == partStart) {
            allMarks.drop(marks.removeFirst());
        }
    }

    /** Cuts the slot back to at most that length. Recurrent state goes to its mark if it has one, and the tokens between are run again. */
    void takeBack(Slot slot, int length) {
        if (allMarks != null && cache.rewinding().recurrent() && !marks.isEmpty()) {
            allMarks.returnTo(
                    marks.reversed().stream()
                            .filter(mark -> mark.length() <= length)
                            .findFirst()
                            .orElseThrow(),
                    slot);
        } else {
            cache.truncate(slot, length);
        }
        dropMarks();
        sources.clear();
        epoch++;
    }

    /** For when the generation gives up its slot. Steps that are out still run, so the slot holds what it says. */
    void close() {
        dropMarks();
        sources.clear();
        guessers.forEach(Guesser::close);
        guessers = List.of();
        leading = null;
    }

    private void dropMarks() {
        while (allMarks != null && !marks.isEmpty()) {
            allMarks.drop(marks.removeFirst());
        }
    }
}
