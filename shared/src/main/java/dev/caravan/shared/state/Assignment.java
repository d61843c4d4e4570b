package dev.caravan.shared.state;

import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.id.RunnerId;
import dev.caravan.shared.model.Shard;

/** One shard on one node, with the memory set aside for it. */
public record Assignment(RunnerId runner, NodeId node, Shard shard, long memoryBytes, CpuExperts cpuExperts) {
    public Assignment(RunnerId runner, NodeId node, Shard shard, long memoryBytes) {
        this(runner, node, shard, memoryBytes, CpuExperts.NONE);
    }

    public Assignment withRunner(RunnerId other) {
        return new Assignment(other, node, shard, memoryBytes, cpuExperts);
    }
}
