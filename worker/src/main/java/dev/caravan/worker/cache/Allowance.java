package dev.caravan.worker.cache;

import dev.caravan.proto.runner.SpareMemory;
import java.util.Collection;

/** The main memory that pieces and checkpoints may take: on each shard, what placement sets aside and what its node can spare. */
record Allowance(SpareMemory spare, int reservedCheckpoints) {
    /** The part of the allowance that these take, on the shard where that is largest. They fit up to 1. */
    double partTakenBy(long cells, long checkpoints) {
        double largest = 0;
        for (SpareMemory.OfShard shard : spare.getShardsList()) {
            long taken = cells * shard.getCellBytes() + checkpoints * shard.getCheckpointBytes();
            long allowed = shard.getBytes() + reservedCheckpoints * shard.getCheckpointBytes();
            largest = Math.max(largest, (double) taken / Math.max(0.5, (double) allowed));
        }
        return largest;
    }

    double partTakenBy(Collection<? extends Saved> all) {
        long cells = 0;
        long checkpoints = 0;
        for (Saved saved : all) {
            if (saved instanceof Saved.Piece piece) {
                cells += piece.end() - piece.start();
                checkpoints += piece.whole() ? 1 : 0;
            } else {
                checkpoints++;
            }
        }
        return partTakenBy(cells, checkpoints);
    }
}
