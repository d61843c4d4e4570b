package dev.caravan.worker.compute;

import dev.caravan.worker.llama.GgmlTensors;
import dev.caravan.worker.llama.LlamaBatch;
import java.util.List;

/** Writes a shard's input over what the graph made of placeholder tokens. */
final class EntryHook extends RowsHook implements Entrance {
    static final String EMBEDDINGS = "embd";

    private final Name entry;
    private final Rows rows;
    private final boolean atEmbeddings;
    private boolean bypassed;

    EntryHook(String tensorName, Rows rows) {
        super(rows);
        this.rows = rows;
        atEmbeddings = tensorName.equals(EMBEDDINGS);
        entry = Name.of(tensorName, "");
    }

    @Override
    public void feed(LlamaBatch batch, int start, int end) {
        bypassed = false;
        expectCalls(1);
        batch.readTokens(end - start);
        aimAt(start, end);
    }

    /** A batch of tokens has one position a row. Models that need four do take rows in a batch. */
    @Override
    public void feedMedia(LlamaBatch batch, MediaRows media) {
        if (media.positions().isEmpty()) {
            feed(batch, 0, media.count());
            return;
        }
        bypassed = true;
        expectCalls(0);
        batch.readRows(media.count(), rows.addressOf(0), false);
    }

    @Override
    public boolean takesPositions() {
        return atEmbeddings;
    }

    @Override
    public List<GraphHook> hooks() {
        return List.of(this);
    }

    @Override
    boolean wants(long tensor) {
        return !bypassed && isNamed(tensor, entry);
    }

    @Override
    boolean move(long tensor, long rowsAddress, long byteCount) {
        GgmlTensors.write(tensor, rowsAddress, byteCount);
        return true;
    }
}
