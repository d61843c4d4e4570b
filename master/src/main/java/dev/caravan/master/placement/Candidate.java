package dev.caravan.master.placement;

import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.model.Shard;
import dev.caravan.shared.placement.FreeMemory;
import dev.caravan.shared.state.NodeInfo;
import dev.caravan.shared.telemetry.Achieved;
import java.util.Set;

/**
 * A node as placement sees it.
 *
 * @param hostBytes the memory in which it may leave experts
 * @param speed what cuts go by: its rates, or those of a node that is about as fast
 * @param held the model's shards that are on its disk
 */
record Candidate(
        NodeInfo info,
        long freeBytes,
        long hostBytes,
        long freeDisk,
        Achieved.Rates speed,
        boolean holdsFile,
        Set<Shard> held) {
    NodeId id() {
        return info.id();
    }

    String name() {
        return info.name();
    }

    double decodeRate() {
        return speed.decode();
    }

    double promptRate() {
        return speed.prompt();
    }

    boolean holds(Shard shard) {
        return held.contains(shard) || (holdsFile && shard.worldSize() == 1);
    }

    Candidate with(FreeMemory.Room room) {
        return new Candidate(info, room.layerBytes(), room.hostBytes(), freeDisk, speed, holdsFile, held);
    }
}
