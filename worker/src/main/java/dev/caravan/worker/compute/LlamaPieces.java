package dev.caravan.worker.compute;

import static com.google.common.base.Preconditions.checkState;

import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;

/**
 * llama.cpp saves and loads only whole sequences, so a piece passes through a spare one. A saved state ends with its partial
 * state, and a piece has that of an empty sequence there.
 */
final class LlamaPieces implements SequencePieces {
    /** A magic number and a sequence. */
    private static final int STATE_HEADER_BYTES = 8;

    private final LlamaMemory memory;
    private final int spare;
    private final MemorySegment noState;
    /** Where it has not, llama.cpp gives the whole state for the partial one. */
    private final boolean hasTwoParts;

    LlamaPieces(LlamaMemory memory, int spare) {
        this.memory = memory;
        this.spare = spare;
        this.noState = Arena.ofAuto().allocate(memory.stateSize(spare, true));
        this.hasTwoParts = memory.stateSize(spare, false) > noState.byteSize();
        memory.saveState(spare, true, noState);
    }

    @Override
    public void share(int source, int target, int to) {
        memory.share(source, target, 0, to);
    }

    @Override
    public MemorySegment save(int sequence, int from, int to, Arena arena) {
        memory.share(sequence, spare, from, to);
        if (memory.isRecurrent()) {
            // This lets go of the recurrent state, which is large, before it is copied for nothing.
            checkState(memory.loadState(spare, true, noState), "llama.cpp refused an empty state");
        }
        long bytes = memory.stateSize(spare, false);
        long surplus = hasTwoParts ? memory.stateSize(spare, true) - noState.byteSize() : 0;
        MemorySegment piece = arena.allocate(bytes - surplus);
        if (surplus == 0) {
            memory.saveState(spare, false, piece);
        } else {
            saveWithoutWindow(piece, bytes);
        }
        memory.truncate(spare, 0);
        return piece;
    }

    @Override
    public boolean load(int sequence, int from, int to, MemorySegment piece) {
        return loadFirst(sequence, from, to, piece) > 0;
    }

    /** Returns how many of the bytes were a piece, or 0 if llama.cpp refused them. */
    long loadFirst(int sequence, int from, int to, MemorySegment bytes) {
        long read = memory.load(spare, false, bytes);
        if (read > 0) {
            memory.share(spare, sequence, from, to);
        }
        memory.truncate(spare, 0);
        return read;
    }

    private void saveWithoutWindow(MemorySegment piece, long bytes) {
        try (Arena scratch = Arena.ofConfined()) {
            MemorySegment whole = scratch.allocate(bytes);
            memory.saveState(spare, false, whole);
            long cellsEnd = piece.byteSize() - noState.byteSize() + STATE_HEADER_BYTES;
            MemorySegment.copy(whole, 0, piece, 0, cellsEnd);
            piece.asSlice(cellsEnd).copyFrom(noState.asSlice(STATE_HEADER_BYTES));
        }
    }
}
