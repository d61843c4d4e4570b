package dev.caravan.shared.state;

/** The experts of a shard's first so many layers, which stay in the machine's memory when the GPU's is too small. */
public record CpuExperts(int layers, long bytes) {
    public static final CpuExperts NONE = new CpuExperts(0, 0);
}
