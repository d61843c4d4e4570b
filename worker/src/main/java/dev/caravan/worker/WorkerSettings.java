package dev.caravan.worker;

import dev.caravan.shared.security.ClusterSecurity;
import dev.caravan.worker.hub.HubSettings;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;

/**
 * How a node's worker is set up.
 *
 * @param threads for each runner; 0 for the machine's performance cores
 * @param memoryBytes what instances may take in all; 0 for what the device can spare
 * @param shardCacheBytes the cap on shards that nothing uses
 * @param diskCacheBytes the cap on prefixes spilled to the disk; 0 turns that off
 * @param environment where {@code HOME} and the like locate other programs' model caches; empty to use none
 * @param devices as ggml names them; empty for every GPU, or else the CPU
 */
public record WorkerSettings(
        Path home,
        List<Path> modelFolders,
        int threads,
        long memoryBytes,
        String bindAddress,
        HubSettings hub,
        long shardCacheBytes,
        long diskCacheBytes,
        ClusterSecurity security,
        Map<String, String> environment,
        List<String> devices) {
    public static final long DEFAULT_SHARD_CACHE_BYTES = 100L << 30;

    /** @deprecated Use the constructor that takes every component. */
    @Deprecated
    public WorkerSettings(
            Path home,
            List<Path> modelFolders,
            int threads,
            long memoryBytes,
            String bindAddress,
            HubSettings hub,
            long shardCacheBytes,
            long diskCacheBytes,
            ClusterSecurity security,
            Map<String, String> environment) {
        this(
                home,
                modelFolders,
                threads,
                memoryBytes,
                bindAddress,
                hub,
                shardCacheBytes,
                diskCacheBytes,
                security,
                environment,
                List.of());
    }

    // The environment holds secrets.
    @Override
    public String toString() {
        return "the worker in " + home;
    }
}
