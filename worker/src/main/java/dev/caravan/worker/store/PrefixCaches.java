package dev.caravan.worker.store;

import dev.caravan.shared.model.KvCacheType;
import dev.caravan.worker.cache.SpillSpace;
import dev.caravan.worker.disk.WholeFiles;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.attribute.PosixFilePermissions;
import java.util.Comparator;
import java.util.HashSet;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.stream.IntStream;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** The folders of the runners' disk caches. The runners keep them within one size; this evicts those that none has. */
public final class PrefixCaches {
    private static final Logger log = LoggerFactory.getLogger(PrefixCaches.class);

    private final Path root;
    private final long limitBytes;
    private final Set<Path> claimed = new HashSet<>();

    /** A folder for one runner alone, until it is closed. The size is for it and the folders beside it together. */
    public record Claim(Path folder, long bytes, Runnable release) implements AutoCloseable {
        @Override
        public void close() {
            release.run();
        }
    }

    public PrefixCaches(Path root, long limitBytes) {
        this.root = root;
        this.limitBytes = limitBytes;
    }

    /**
     * Empty when the disk cache is off, or the disk cannot take its folder: a runner serves without one.
     *
     * @param adapter a LoRA adapter's fingerprint, or empty
     */
    public synchronized Optional<Claim> claim(ShardKey shard, String adapter, KvCacheType type) {
        if (limitBytes == 0) {
            return Optional.empty();
        }
        String name = StoreFiles.hash(String.join("/", shard.fingerprint(), shard.name(), adapter, type.name()));
        // Two instances of one model may have the same shard here.
        Path folder = IntStream.iterate(0, twin -> twin + 1)
                .mapToObj(twin -> root.resolve(name + "-" + twin))
                .filter(path -> !claimed.contains(path))
                .findFirst()
                .orElseThrow();
        try {
            // What it holds gives prompts away.
            Files.createDirectories(
                    folder, PosixFilePermissions.asFileAttribute(PosixFilePermissions.fromString("rwx------")));
            SpillSpace.share(root);
        } catch (IOException e) {
            log.warn("A runner starts with no disk cache. Could not make {}: {}", folder, WholeFiles.reasonOf(e));
            return Optional.empty();
        }
        unclaimed().forEach(SpillSpace::deleteUnfinished);
        claimed.add(folder);
        return Optional.of(new Claim(folder, limitBytes, () -> release(folder)));
    }

    /**
     * The number of runners makes no difference, since they share the size as they go.
     *
     * @deprecated Use {@link #claim(ShardKey, String, KvCacheType)}.
     */
    @Deprecated
    public Optional<Claim> claim(ShardKey shard, String adapter, KvCacheType type, int runners) throws IOException {
        return claim(shard, adapter, type);
    }

    /** Deletes unclaimed folders, the least recently used first, until the total is within the limit. */
    public synchronized void trim() {
        List<Path> folders = unclaimed();
        long excess = folders.isEmpty() ? 0 : StoreFiles.sizeOf(root) - limitBytes;
        for (Path folder : folders) {
            if (excess > 0) {
                excess -= StoreFiles.sizeOf(folder);
                StoreFiles.delete(folder);
            }
        }
    }

    private List<Path> unclaimed() {
        return StoreFiles.children(root).stream()
                .filter(path -> Files.isDirectory(path) && !claimed.contains(path))
                .sorted(Comparator.comparing(StoreFiles::modified))
                .toList();
    }

    private synchronized void release(Path folder) {
        SpillSpace.deleteUnfinished(folder);
        StoreFiles.touch(folder);
        claimed.remove(folder);
    }
}
