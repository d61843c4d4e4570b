package dev.caravan.shared.state;

/**
 * The memories that a node draws on. Nodes on one machine name the same ones, and so share them.
 *
 * @param layers where its layers go: its GPUs' own memory, or else the machine's
 * @param host the machine's memory, where a GPU with memory of its own can leave experts
 */
public record MemoryPools(Pool layers, Pool host) {
    public static final MemoryPools UNKNOWN = new MemoryPools(Pool.NONE, Pool.NONE);

    /** What all instances may take of one memory. One with no name is shared with no other node. */
    public record Pool(String name, long bytes) {
        public static final Pool NONE = new Pool("", 0);
    }
}
