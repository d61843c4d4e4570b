package dev.caravan.worker.cache;

import dev.caravan.proto.runner.SpareMemory;
import java.util.function.Supplier;

/**
 * How idle prefixes are kept outside the pool.
 *
 * @param spare the memory that may be borrowed for them now
 * @param inPieces whether the shards can save and load a part of a sequence
 * @param clearsPool whether to park for speed too, and not only in place of forgetting. llama.cpp's attention passes over
 *     every cell up to the last in use, whoever's it is, so an idle conversation slows all the others
 */
public record Keeping(Supplier<SpareMemory> spare, boolean inPieces, boolean clearsPool) {
    /** Only the checkpoints that placement sets memory aside for. */
    public static final SpareMemory NO_SPARE_MEMORY = spareCells(0);

    static final Keeping NONE = new Keeping(() -> NO_SPARE_MEMORY, false, false);

    /** For shards whose sizes are not known: so many cells, beside the checkpoints that are reserved. */
    public static SpareMemory spareCells(int cells) {
        return SpareMemory.newBuilder()
                .addShards(SpareMemory.OfShard.newBuilder().setBytes(cells).setCellBytes(1))
                .addShards(SpareMemory.OfShard.newBuilder().setCheckpointBytes(1))
                .build();
    }
}
