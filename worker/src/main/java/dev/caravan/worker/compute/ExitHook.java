package dev.caravan.worker.compute;

import dev.caravan.worker.llama.GgmlTensors;
import java.util.List;

/** Takes a stage's last layer's output, and skips the final norm and the head. */
final class ExitHook extends RowsHook implements Outlet {
    private final Name exit;

    ExitHook(String tensorName, Rows rows) {
        super(rows);
        exit = Name.of(tensorName, "");
    }

    @Override
    public boolean givesLogits() {
        return false;
    }

    @Override
    public boolean needsEveryRow() {
        return true;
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
