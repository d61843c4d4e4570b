package dev.caravan.worker.compute;

import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;

/** Moves the full-attention cells of a sequence a range of positions at a time. Its other state needs a checkpoint afterwards. */
public interface SequencePieces {
    /** Makes an empty sequence share another's cells up to a position. */
    void share(int source, int target, int to);

    MemorySegment save(int sequence, int from, int to, Arena arena);

    /** Adds those of a piece's cells that are in a range. All of them take room meanwhile. Returns false if they are refused. */
    boolean load(int sequence, int from, int to, MemorySegment piece);
}
