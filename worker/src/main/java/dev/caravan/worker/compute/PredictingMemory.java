package dev.caravan.worker.compute;

import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;

/** A driver's cache and that of its prediction layers, as one. A whole state, or a piece, is the first's, and then the second's if any. */
record PredictingMemory(LlamaMemory model, PredictionHead head) implements SequenceMemory {
    @Override
    public int slidingWindow() {
        return model.slidingWindow();
    }

    @Override
    public boolean isRecurrent() {
        return model.isRecurrent();
    }

    @Override
    public void truncate(int sequence, int length) {
        model.truncate(sequence, length);
        head.truncate(sequence, length);
    }

    @Override
    public void copy(int from, int to) {
        model.copy(from, to);
        head.copy(from, to);
    }

    @Override
    public SequenceMarks marks() {
        return model.marks();
    }

    @Override
    public SequencePieces pieces() {
        return new SequencePieces() {
            @Override
            public void share(int source, int target, int to) {
                model.pieces().share(source, target, to);
                head.memory().pieces().share(source, target, to);
            }

            @Override
            public MemorySegment save(int sequence, int from, int to, Arena arena) {
                try (Arena scratch = Arena.ofConfined()) {
                    MemorySegment own = model.pieces().save(sequence, from, to, scratch);
                    MemorySegment heads = head.memory().pieces().save(sequence, from, to, scratch);
                    MemorySegment both =
                            arena.allocate(own.byteSize() + heads.byteSize()).copyFrom(own);
                    both.asSlice(own.byteSize()).copyFrom(heads);
                    return both;
                }
            }

            @Override
            public boolean load(int sequence, int from, int to, MemorySegment piece) {
                long read = model.pieces().loadFirst(sequence, from, to, piece);
                if (read > 0 && read < piece.byteSize()) {
                    head.memory().pieces().load(sequence, from, to, piece.asSlice(read));
                }
                return read > 0;
            }
        };
    }

    @Override
    public long stateSize(int sequence, boolean partial) {
        return model.stateSize(sequence, partial) + (partial ? 0 : head.memory().stateSize(sequence, false));
    }

    @Override
    public void saveState(int sequence, boolean partial, MemorySegment target) {
        long own = model.stateSize(sequence, partial);
        model.saveState(sequence, partial, target.asSlice(0, own));
        if (!partial) {
            head.memory().saveState(sequence, false, target.asSlice(own));
        }
    }

    @Override
    public boolean loadState(int sequence, boolean partial, MemorySegment source) {
        long read = model.load(sequence, partial, source);
        if (!partial) {
            head.truncate(sequence, 0);
            if (read > 0 && read < source.byteSize()) {
                head.memory().load(sequence, false, source.asSlice(read));
            }
        }
        return read > 0;
    }
}
