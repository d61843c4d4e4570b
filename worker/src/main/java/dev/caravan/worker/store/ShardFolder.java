package dev.caravan.worker.store;

import dev.caravan.proto.store.Manifest;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.model.Shard;
import dev.caravan.shared.telemetry.NodeTelemetry.DownloadProgress;
import dev.caravan.worker.disk.WholeFiles;
import dev.caravan.worker.library.ModelHeader;
import dev.caravan.worker.transfer.ByteSource;
import dev.caravan.worker.transfer.Shards;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Instant;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.ExecutorCompletionService;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.locks.ReentrantLock;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** One shard's folder in the store: its manifest, its files, and their filling. */
final class ShardFolder {
    private static final Logger log = LoggerFactory.getLogger(ShardFolder.class);
    private static final String MANIFEST = "manifest";
    private static final int VERSION = 1;
    private static final int PARALLEL_PIECES = 4;

    private final ShardKey key;
    private final Path folder;
    private final ReentrantLock filling = new ReentrantLock();
    private volatile Manifest manifest;
    private volatile @Nullable PieceFiles files;
    private volatile @Nullable Meter meter;
    private volatile Instant lastUsed;

    /** What filling needs from the rest of the store. */
    interface Supply {
        Layout layout() throws IOException;

        Fetcher fetcher();

        /** Fails unless the disk can take that much more. */
        void reserve(long bytes);

        void started();
    }

    ShardFolder(ShardKey key, Path folder, ModelId model, Shard shard) {
        this(
                key,
                folder,
                Manifest.newBuilder()
                        .setVersion(VERSION)
                        .setModelId(model.value())
                        .setShard(Shards.encode(shard))
                        .build());
    }

    private ShardFolder(ShardKey key, Path folder, Manifest manifest) {
        this.key = key;
        this.folder = folder;
        this.manifest = manifest;
        this.lastUsed = StoreFiles.modified(folder.resolve(MANIFEST));
    }

    /** Empty if the folder is not one that this release can read. */
    static Optional<ShardFolder> open(ShardKey key, Path folder) {
        try {
            Manifest manifest = Manifest.parseFrom(Files.readAllBytes(folder.resolve(MANIFEST)));
            if (manifest.getVersion() != VERSION) {
                return Optional.empty();
            }
            ShardFolder opened = new ShardFolder(key, folder, manifest);
            opened.files = new PieceFiles(folder, manifest);
            return Optional.of(opened);
        } catch (IOException | IllegalArgumentException e) {
            log.debug("{} has no readable manifest", folder, e);
            return Optional.empty();
        }
    }

    StoredShard view(boolean inUse) {
        Manifest current = manifest;
        PieceFiles held = files;
        return new StoredShard(
                key,
                new ModelId(current.getModelId()),
                Shards.decode(current.getShard()),
                held == null ? 0 : held.writtenBytes(),
                current.getComplete(),
                current.getKept(),
                inUse,
                lastUsed);
    }

    Optional<ByteSource> bytes() {
        return Optional.ofNullable(files);
    }

    Optional<DownloadProgress> progress() {
        return Optional.ofNullable(meter)
                .map(running -> running.read(new ModelId(manifest.getModelId()), Shards.decode(manifest.getShard())));
    }

    List<ModelHeader.Part> parts() {
        return manifest.getFilesList().stream()
                .map(file -> new ModelHeader.Part(file.getName(), file.getBytes()))
                .toList();
    }

    Path weights() {
        return folder.resolve(manifest.getFiles(0).getName());
    }

    Optional<Path> vocabulary() {
        return manifest.getFilesList().stream()
                .map(Manifest.File::getName)
                .filter(Layout.VOCABULARY::equals)
                .findFirst()
                .map(folder::resolve);
    }

    void markUsed() {
        lastUsed = Instant.now();
        StoreFiles.touch(folder.resolve(MANIFEST));
    }

    void keep() throws IOException {
        if (!manifest.getKept()) {
            update(change -> change.setKept(true));
        }
    }

    /** Returns once every piece is there and checked. A second caller waits for the first, and takes over if it stops. */
    void fill(Supply supply) throws IOException, InterruptedException {
        filling.lockInterruptibly();
        try {
            PieceFiles held = files;
            if (held == null || !manifest.getComplete() || !held.missing().isEmpty()) {
                complete(supply);
            }
        } finally {
            meter = null;
            filling.unlock();
        }
    }

    private void complete(Supply supply) throws IOException, InterruptedException {
        Layout layout = supply.layout();
        // Before the manifest is written, which a full disk would refuse with idle shards still on it.
        supply.reserve(layout.pieces().stream().mapToLong(Piece::length).sum()
                - Optional.ofNullable(files).map(PieceFiles::writtenBytes).orElse(0L));
        PieceFiles target = adopt(layout);
        List<Integer> missing = target.missing();
        Meter running = new Meter(target.totalBytes(), target.writtenBytes());
        meter = running;
        supply.started();
        inParallel(
                missing,
                index -> target.write(index, sink -> {
                    Piece piece = target.pieces().get(index);
                    if (piece.source() == null) {
                        sink.write(0, layout.files().get(piece.file()).header().asReadOnlyByteBuffer());
                        running.add(piece.length());
                    } else {
                        supply.fetcher().fetch(piece.source(), piece.length(), sink, running::add);
                    }
                }));
        for (int index = 0; index < layout.files().size(); index++) {
            String expected = layout.files().get(index).sha256();
            if (!expected.isEmpty() && !expected.equals(StoreFiles.sha256(target.path(index)))) {
                target.discardAll();
                throw new CaravanException(
                        Failure.INTERNAL,
                        "The download of %s does not match the SHA-256 that Hugging Face lists, and was discarded."
                                .formatted(manifest.getModelId()));
            }
        }
        update(change -> change.setComplete(true));
    }

    /** Keeps what is on the disk if it was laid out the same way. */
    private PieceFiles adopt(Layout layout) throws IOException {
        List<Manifest.Piece> pieces =
                layout.pieces().stream().map(Piece::encode).toList();
        PieceFiles held = files;
        boolean same = held != null && pieces.equals(manifest.getPiecesList());
        if (!same) {
            files = null;
            StoreFiles.delete(folder);
        }
        update(change -> {
            change.setComplete(false).clearPieces().addAllPieces(pieces).clearFiles();
            layout.files()
                    .forEach(file ->
                            change.addFilesBuilder().setName(file.name()).setBytes(file.bytes()));
        });
        PieceFiles adopted = same && held != null ? held : new PieceFiles(folder, manifest);
        files = adopted;
        return adopted;
    }

    private synchronized void update(Consumer<Manifest.Builder> change) throws IOException {
        Manifest.Builder next = manifest.toBuilder();
        change.accept(next);
        WholeFiles.replace(folder.resolve(MANIFEST), next.build().toByteArray());
        manifest = next.build();
    }

    private interface PieceTask {
        void run(int index) throws IOException;
    }

    private static void inParallel(List<Integer> indexes, PieceTask task) throws IOException, InterruptedException {
        try (ExecutorService pool = Executors.newFixedThreadPool(
                PARALLEL_PIECES, Thread.ofVirtual().name("fetch").factory())) {
            try {
                var done = new ExecutorCompletionService<Integer>(pool);
                for (int index : indexes) {
                    var _ = done.submit(() -> {
                        task.run(index);
                        return index;
                    });
                }
                for (int count = 0; count < indexes.size(); count++) {
                    done.take().get();
                }
            } catch (ExecutionException e) {
                if (e.getCause() instanceof RuntimeException unchecked) {
                    throw unchecked;
                }
                throw e.getCause() instanceof IOException failure ? failure : new IOException(e);
            } finally {
                pool.shutdownNow();
            }
        }
    }
}
