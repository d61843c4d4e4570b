package dev.caravan.worker.compute;

import java.lang.foreign.MemorySegment;

/** A shard's KV cache and recurrent state. All sequences draw on one pool of cells, unless each needs its own. */
public interface SequenceMemory {
    /** The sliding window of the uncut model, or 0. The same on every shard. */
    int slidingWindow();

    /** Whether the uncut model has recurrent state, which cannot be rolled back. The same on every shard. */
    boolean isRecurrent();

    /** Forgets a sequence from a position on. */
    void truncate(int sequence, int length);

    /** Makes an empty sequence share, or get a copy of, all of another's cells and state. */
    void copy(int from, int to);

    /** Asked for once. */
    default SequenceMarks marks() {
        return new SavedStateMarks(this);
    }

    /** Fails where each sequence has a cache of its own. */
    default SequencePieces pieces() {
        throw new UnsupportedOperationException("This cache can only be saved whole");
    }

    /** A partial state is only what {@link #truncate} cannot bring back: windowed cells and recurrent state. */
    long stateSize(int sequence, boolean partial);

    void saveState(int sequence, boolean partial, MemorySegment target);

    /** Returns false if llama.cpp refused the bytes. */
    boolean loadState(int sequence, boolean partial, MemorySegment source);
}
