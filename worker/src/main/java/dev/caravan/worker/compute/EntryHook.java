package dev.caravan.worker.compute;

import dev.caravan.worker.llama.GgmlTensors;
import dev.caravan.worker.llama.LlamaBatch;
import java.util.List;

/** Writes a shard's input over what the graph made of placeholder tokens. */
final class EntryHook extends RowsHook implements Entrance {
    private final Name entry;

    EntryHook(String tensorName, Rows rows) {
        super(rows);
        entry = Name.of(tensorName, "");
    }

    @Override
    public void feed(LlamaBatch batch, int start, int end) {
        batch.readTokens(end - start);
        aimAt(start, end);
    }

    @Override
    public List<GraphHook> hooks() {
        return List.of(this);
    }

    @Override
    boolean wants(long tensor) {
        return isNamed(tensor, entry);
    }

    @Override
    boolean move(long tensor, long rowsAddress, long byteCount) {
        GgmlTensors.write(tensor, rowsAddress, byteCount);
        return true;
    }
}
