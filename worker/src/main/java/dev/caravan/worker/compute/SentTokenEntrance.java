package dev.caravan.worker.compute;

import static java.lang.foreign.ValueLayout.JAVA_FLOAT;

import dev.caravan.shared.state.InstanceOptions;
import dev.caravan.worker.llama.LlamaBatch;
import java.lang.foreign.MemorySegment;

/** The driver has sent the token ids in place of activations, one float for each, and the shard looks them up itself. */
final class SentTokenEntrance implements Entrance {
    private final Rows rows;
    private final int[] tokens = new int[InstanceOptions.MAX_STEP_TOKENS];

    SentTokenEntrance(Rows rows) {
        this.rows = rows;
    }

    static void write(Step step, MemorySegment target) {
        for (int row = 0; row < step.size(); row++) {
            target.setAtIndex(JAVA_FLOAT, row, (float) step.token(row));
        }
    }

    @Override
    public int width(int rowWidth) {
        return 1;
    }

    /** A stage's output goes over the ids, which the later runs of the step still need. */
    @Override
    public void begin(Step step) {
        for (int row = 0; row < step.size(); row++) {
            tokens[row] = (int) rows.values().getAtIndex(JAVA_FLOAT, row);
        }
    }

    @Override
    public int token(Step step, int row) {
        return tokens[row];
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
