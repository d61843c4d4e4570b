package dev.caravan.worker.compute;

import dev.caravan.worker.llama.LlamaBatch;

/** A whole model looks up the step's tokens itself. */
final class TokenEntrance implements Entrance {
    @Override
    public int token(Step step, int row) {
        return step.token(row);
    }

    @Override
    public void feed(LlamaBatch batch, int start, int end) {
        batch.readTokens(end - start);
    }

    @Override
    public void feedMedia(LlamaBatch batch, MediaRows media) {
        batch.readRows(media.count(), media.values().address(), false);
    }
}
