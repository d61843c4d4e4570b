package dev.caravan.worker.compute;

import static java.lang.foreign.ValueLayout.JAVA_FLOAT;

import dev.caravan.worker.llama.LlamaContext;
import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;

/** A shard's logits of the last step. llama.cpp keeps only those of its last batch, and a step may take several. */
final class Logits {
    private final LlamaContext context;
    private final int first;
    private final int count;
    private final MemorySegment kept;
    private final int[] placeOfRow;
    private int keptRows;
    private int lastBatchStart;

    /** They are {@code count} of the context's, from {@code first} on. */
    Logits(LlamaContext context, int first, int count, int stepRows, boolean inSeveralBatches, Arena arena) {
        this.context = context;
        this.first = first;
        this.count = count;
        this.kept = arena.allocate(JAVA_FLOAT, inSeveralBatches ? (long) ShardCompute.MAX_LOGIT_ROWS * count : 0);
        this.placeOfRow = new int[stepRows];
    }

    int count() {
        return count;
    }

    /** Called after each batch, which ran the step's rows from {@code start} up to {@code end}. */
    void keep(Step step, int start, int end) {
        keptRows = start == 0 ? 0 : keptRows;
        lastBatchStart = start;
        for (int row = start; row < end && end < step.size() && count > 0; row++) {
            if (step.wantsLogits(row)) {
                placeOfRow[row] = keptRows++;
                context.copyLogits(row - start, first, count, kept, bytesOf(placeOfRow[row]));
            }
        }
    }

    void copy(int row, MemorySegment target, long offset) {
        if (row >= lastBatchStart) {
            context.copyLogits(row - lastBatchStart, first, count, target, offset);
        } else {
            MemorySegment.copy(kept, bytesOf(placeOfRow[row]), target, offset, bytesOf(1));
        }
    }

    private long bytesOf(int rows) {
        return (long) rows * count * Float.BYTES;
    }
}
