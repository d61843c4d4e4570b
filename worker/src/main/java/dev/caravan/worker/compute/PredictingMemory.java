package dev.caravan.worker.compute;

import java.lang.foreign.MemorySegment;

/** A driver's cache and that of its prediction layers, as one. A whole state is the first's, and then the second's if any. */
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
