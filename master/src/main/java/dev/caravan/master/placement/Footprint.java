package dev.caravan.master.placement;

import dev.caravan.shared.state.CpuExperts;

/** What a shard takes of the memory that its layers go in, and what it leaves in the machine's. */
record Footprint(long memoryBytes, CpuExperts cpuExperts) {}
