package dev.caravan.worker.cache;

import java.util.BitSet;

/** The driver's picture of the shards' {@link dev.caravan.worker.compute.SequenceMarks}. */
public final class Marks {
    /** Where a slot was before some guesses. */
    public record Mark(int number, int length) {}

    private final PrefixCache cache;
    private final BitSet free = new BitSet();

    public Marks(PrefixCache cache, int count) {
        this.cache = cache;
        free.set(0, count);
    }

    public boolean anyFree() {
        return !free.isEmpty();
    }

    /** Marks the slot as the shards hold it before the next step's rows, which is at that length. */
    public Mark set(Slot slot, int length) {
        Mark mark = new Mark(free.nextSetBit(0), length);
        free.clear(mark.number);
        cache.operations().add(CacheOperations.Kind.MARK, slot.id(), mark.number);
        return mark;
    }

    public void returnTo(Mark mark, Slot slot) {
        cache.operations().add(CacheOperations.Kind.RETURN_TO_MARK, slot.id(), mark.number);
        cache.truncate(slot, mark.length);
    }

    public void drop(Mark mark) {
        free.set(mark.number);
        cache.operations().add(CacheOperations.Kind.DROP_MARK, 0, mark.number);
    }
}
