package dev.caravan.worker.compute;

import dev.caravan.worker.llama.GgmlTensors;
import java.util.List;

/** Takes a stage's last layer's output, and skips the final norm and the head. */
final class ExitHook extends RowsHook implements Outlet {
    private final Name exit;
    private final boolean keepsRows;

    /** With {@code keepsRows}, the tensor has every row even if none is marked as an output. */
    ExitHook(String tensorName, boolean keepsRows, Rows rows) {
        super(rows);
        exit = Name.of(tensorName, "");
        this.keepsRows = keepsRows;
    }

    @Override
    public boolean givesLogits() {
        return false;
    }

    @Override
    public boolean isOutput(Step step, int row) {
        return !keepsRows;
    }

    @Override
    public void expect(int start, int end) {
        aimAt(start, end);
    }

    @Override
    public List<GraphHook> hooks() {
        return List.of(this);
    }

    @Override
    boolean wants(long tensor) {
        return isNamed(tensor, exit);
    }

    @Override
    boolean move(long tensor, long rowsAddress, long byteCount) {
        GgmlTensors.read(tensor, rowsAddress, byteCount);
        return false;
    }
}
