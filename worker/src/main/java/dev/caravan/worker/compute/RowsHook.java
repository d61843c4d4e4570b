package dev.caravan.worker.compute;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.worker.llama.GgmlTensors;

/** A hook that moves a run of rows into or out of one tensor in each pass. */
abstract class RowsHook extends GraphHook {
    private final Rows rows;
    private long address;
    private long bytes;

    RowsHook(Rows rows) {
        super(1);
        this.rows = rows;
    }

    /** Returns whether the rest of the graph should run. */
    abstract boolean move(long tensor, long rowsAddress, long byteCount);

    final void aimAt(int start, int end) {
        address = rows.addressOf(start);
        bytes = rows.bytesOf(end - start);
    }

    @Override
    final boolean take(long tensor) {
        return move(tensor, address, requireSize(tensor, bytes));
    }

    static long requireSize(long tensor, long bytes) {
        if (GgmlTensors.valueCount(tensor) * Float.BYTES != bytes) {
            throw new CaravanException(Failure.INTERNAL, "llama.cpp regrouped a step, so its rows are out of order.");
        }
        return bytes;
    }
}
