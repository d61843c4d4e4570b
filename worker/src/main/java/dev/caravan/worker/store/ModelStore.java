package dev.caravan.worker.store;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.gguf.Gguf;
import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.model.Shard;
import dev.caravan.shared.split.ShardPlan;
import dev.caravan.shared.telemetry.NodeTelemetry.DownloadProgress;
import dev.caravan.worker.disk.WholeFiles;
import dev.caravan.worker.hub.HubClient;
import dev.caravan.worker.library.Library;
import dev.caravan.worker.library.LocalFiles;
import dev.caravan.worker.library.ModelHeader;
import dev.caravan.worker.transfer.ByteSource;
import dev.caravan.worker.transfer.Gaps;
import dev.caravan.worker.transfer.Holdings;
import java.io.IOException;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.LongSupplier;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** The shards and downloads under a node's home. It reads the user's own files, and never changes or deletes one. */
public final class ModelStore implements Holdings {
    private static final Logger log = LoggerFactory.getLogger(ModelStore.class);

    /** Left free for the event log and everything else on the machine. */
    private static final long DISK_MARGIN_BYTES = 256 << 20;

    private final Path root;
    private final Library library;
    private final HubClient hub;
    private final Runnable changed;
    private final Duration firstPause;
    private final LongSupplier freeDisk;
    private final HeaderCache headers;
    private final Map<ShardKey, ShardFolder> folders = new ConcurrentHashMap<>();
    private final Map<ShardKey, Integer> users = new HashMap<>();

    public ModelStore(Path root, Library library, HubClient hub, Runnable changed) {
        this(root, library, hub, changed, Duration.ofMillis(500), root.toFile()::getUsableSpace);
    }

    ModelStore(
            Path root, Library library, HubClient hub, Runnable changed, Duration firstPause, LongSupplier freeDisk) {
        this.root = root;
        this.library = library;
        this.hub = hub;
        this.changed = changed;
        this.firstPause = firstPause;
        this.freeDisk = freeDisk;
        this.headers = new HeaderCache(root);
        for (Path model : StoreFiles.children(root)) {
            String fingerprint = String.valueOf(model.getFileName());
            if (ShardKey.isFingerprint(fingerprint)) {
                StoreFiles.children(model).stream()
                        .filter(path -> !path.endsWith(HeaderCache.FILE))
                        .forEach(path -> {
                            ShardKey key = new ShardKey(fingerprint, String.valueOf(path.getFileName()));
                            ShardFolder.open(key, path)
                                    .ifPresentOrElse(folder -> folders.put(key, folder), () -> StoreFiles.delete(path));
                        });
            }
        }
    }

    /**
     * Blocks until a shard's files are on this node. An interrupt stops the fetch, and what has come stays for the next.
     *
     * @param keep exempts them from eviction
     */
    public ShardFiles hold(ModelCard model, Shard shard, boolean keep, Origins origins) throws InterruptedException {
        ModelSupply supply = supply(model.id(), model.fingerprint(), origins);
        return hold(
                ShardKey.of(model.fingerprint(), shard),
                model.id(),
                shard,
                keep,
                supply,
                () -> Layout.of(ShardPlan.of(supply.header(shard.isDriver()).gguf(), shard)));
    }

    /** The same for a LoRA adapter, cut to match a model's shard. */
    public ShardFiles holdAdapter(ModelId adapter, String fingerprint, Shard shard, Origins origins)
            throws InterruptedException {
        ModelSupply supply = supply(adapter, fingerprint, origins);
        return hold(
                ShardKey.of(fingerprint, shard),
                adapter,
                shard,
                false,
                supply,
                () -> Layout.of(
                        new ShardPlan(ShardPlan.ofAdapter(supply.header(false).gguf(), shard), null)));
    }

    /** With its tokenizer, from wherever it is. */
    public Gguf headerOf(ModelCard model, Origins origins) {
        try {
            return supply(model.id(), model.fingerprint(), origins).header(true).gguf();
        } catch (IOException e) {
            throw new CaravanException(
                    Failure.UNAVAILABLE, "Could not read the header of %s: %s".formatted(model.id(), e), e);
        }
    }

    public synchronized List<StoredShard> shards() {
        return folders.entrySet().stream()
                .map(entry -> entry.getValue().view(users.containsKey(entry.getKey())))
                .toList();
    }

    public List<DownloadProgress> progress() {
        return folders.values().stream()
                .flatMap(folder -> folder.progress().stream())
                .toList();
    }

    /** Frees a shard's bytes, unless it is in use. */
    public synchronized void delete(ShardKey key) {
        if (!users.containsKey(key) && folders.remove(key) != null) {
            boolean last = folders.keySet().stream()
                    .noneMatch(other -> other.fingerprint().equals(key.fingerprint()));
            StoreFiles.delete(last ? root.resolve(key.fingerprint()) : pathOf(key));
            changed.run();
        }
    }

    @Override
    public Optional<byte[]> header(String fingerprint, boolean withTokenizer) throws IOException {
        return heldHeader(fingerprint, withTokenizer).map(header -> header.encode(withTokenizer));
    }

    @Override
    public ByteSource bytesOf(String fingerprint) {
        return (region, wanted, sink) -> {
            List<ByteSource> sources = new ArrayList<>();
            library.find(fingerprint).ifPresent(sources::add);
            folders.forEach((key, folder) -> {
                if (key.fingerprint().equals(fingerprint)) {
                    folder.bytes().ifPresent(sources::add);
                }
            });
            Gaps gaps = new Gaps(wanted);
            for (ByteSource source : sources) {
                gaps.fill(source, region, sink);
            }
        };
    }

    synchronized void deleteUnusedHeader(String fingerprint) {
        if (folders.keySet().stream().noneMatch(key -> key.fingerprint().equals(fingerprint))) {
            StoreFiles.delete(root.resolve(ShardKey.requireFingerprint(fingerprint)));
        }
    }

    HeaderCache headers() {
        return headers;
    }

    Optional<ModelHeader> heldHeader(String fingerprint, boolean withTokenizer) throws IOException {
        Optional<LocalFiles> own = library.find(fingerprint);
        if (own.isPresent()) {
            return Optional.of(own.get().header());
        }
        Optional<ModelHeader> cached = headers.get(fingerprint, withTokenizer);
        ShardFolder whole = folders.get(ShardKey.of(fingerprint, new Shard.Pipeline(0, 1, 0, 0)));
        return cached.isPresent() || whole == null || !whole.view(false).complete()
                ? cached
                : Optional.of(ModelHeader.read(whole.parts(), bytesOf(fingerprint)));
    }

    private interface Cutting {
        Layout layout() throws IOException;
    }

    private ModelSupply supply(ModelId id, String fingerprint, Origins origins) {
        return new ModelSupply(id, fingerprint, this, origins, hub, firstPause);
    }

    private ShardFiles hold(ShardKey key, ModelId id, Shard shard, boolean keep, ModelSupply supply, Cutting cut)
            throws InterruptedException {
        library.noteUse(key.fingerprint());
        Optional<Path> own = key.isWhole() ? library.find(key.fingerprint()).map(LocalFiles::first) : Optional.empty();
        if (own.isPresent()) {
            return new ShardFiles(own.get(), own.get(), () -> {});
        }
        ShardFolder folder = use(key, id, shard);
        boolean held = false;
        try {
            folder.fill(new ShardFolder.Supply() {
                @Override
                public Layout layout() throws IOException {
                    return key.isWhole() ? supply.wholeLayout() : cut.layout();
                }

                @Override
                public Fetcher fetcher() {
                    return supply.fetcher();
                }

                @Override
                public void reserve(long bytes) {
                    makeRoom(key, id, bytes);
                }

                @Override
                public void started() {
                    changed.run();
                }
            });
            if (keep) {
                folder.keep();
            }
            Path vocabulary = shard.isDriver() ? folder.vocabulary().orElse(folder.weights()) : null;
            held = true;
            return new ShardFiles(folder.weights(), vocabulary, () -> release(key, folder));
        } catch (IOException e) {
            if (Thread.interrupted()) {
                throw new InterruptedException();
            }
            throw new CaravanException(
                    Failure.INTERNAL, "Could not store %s in %s: %s".formatted(id, root, WholeFiles.reasonOf(e)), e);
        } finally {
            if (!held) {
                release(key, folder);
            }
            changed.run();
        }
    }

    private synchronized ShardFolder use(ShardKey key, ModelId id, Shard shard) {
        users.merge(key, 1, Integer::sum);
        return folders.computeIfAbsent(key, absent -> new ShardFolder(key, pathOf(key), id, shard));
    }

    private synchronized void release(ShardKey key, ShardFolder folder) {
        users.computeIfPresent(key, (same, count) -> count == 1 ? null : count - 1);
        folder.markUsed();
        changed.run();
    }

    /** Evicts other models' idle shards if that makes the bytes fit beside those that running fetches still await. */
    private synchronized void makeRoom(ShardKey key, ModelId id, long bytes) {
        long promised = progress().stream()
                .mapToLong(fetch -> fetch.totalBytes() - fetch.doneBytes())
                .sum();
        long free = freeDisk.getAsLong() - promised - DISK_MARGIN_BYTES;
        List<StoredShard> idle = shards().stream()
                .filter(shard -> !shard.inUse()
                        && !shard.kept()
                        && !shard.key().fingerprint().equals(key.fingerprint()))
                .sorted(Comparator.comparing(StoredShard::lastUsed))
                .toList();
        if (bytes > 0
                && bytes > free + idle.stream().mapToLong(StoredShard::bytes).sum()) {
            throw new CaravanException(
                    Failure.DOES_NOT_FIT,
                    "There is not enough disk space for %s: it needs %,d MB in %s, and %,d MB can be spared."
                            .formatted(id, Math.ceilDiv(bytes, 1_000_000), root, Math.max(0, free) / 1_000_000));
        }
        for (StoredShard shard : idle) {
            if (bytes > Math.max(0, free)) {
                log.info("Evicting a shard of {} to make room for {}", shard.model(), id);
                delete(shard.key());
                free += shard.bytes();
            }
        }
    }

    private Path pathOf(ShardKey key) {
        return root.resolve(key.fingerprint()).resolve(key.name());
    }
}
