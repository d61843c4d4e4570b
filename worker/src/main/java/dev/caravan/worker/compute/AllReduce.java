package dev.caravan.worker.compute;

import java.lang.foreign.MemorySegment;

/** Sums partial results over the ranks of a tensor split. */
public interface AllReduce {
    /** Replaces the first {@code count} floats with their sum over all ranks, the same bits on each. */
    void sum(MemorySegment values, int count);

    /** The same, but where the ranks can compare tags, it fails unless all give the same. */
    default void sum(MemorySegment values, int count, int tag) {
        sum(values, count);
    }

    /** One that compares tags, or passes them on. */
    interface Tagged extends AllReduce {
        @Override
        void sum(MemorySegment values, int count, int tag);

        @Override
        default void sum(MemorySegment values, int count) {
            sum(values, count, SumTag.NONE);
        }
    }
}
