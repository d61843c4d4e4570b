package dev.caravan.worker.compute;

import dev.caravan.worker.llama.LlamaBatch;

/** Rows of activations go in as the batch's embeddings. */
record RowEntrance(Rows rows, boolean multiplePositions) implements Entrance {
    @Override
    public void feed(LlamaBatch batch, int start, int end) {
        batch.readRows(end - start, rows.addressOf(start), multiplePositions);
    }
}
