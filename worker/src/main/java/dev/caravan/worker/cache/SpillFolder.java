package dev.caravan.worker.cache;

import dev.caravan.worker.disk.WholeFiles;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.NoSuchFileException;
import java.nio.file.Path;
import java.nio.file.attribute.FileTime;
import java.time.Instant;
import java.util.HexFormat;
import java.util.List;
import java.util.Locale;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.Executor;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.concurrent.ThreadPoolExecutor;
import java.util.concurrent.TimeUnit;
import org.jspecify.annotations.Nullable;

/**
 * One shard's part of the disk cache. A disk that fails costs only speed, so failures count as misses.
 * A thread of its own writes and deletes, in the order that it is asked to.
 */
public final class SpillFolder {

    /** Left free for the event log and everything else on the machine. */
    private static final long DISK_RESERVE_BYTES = 256L << 20;

    enum Part {
        /** Something that a shard has {@link Saved}. */
        STATE,
        /** The driver's note of a prefix. */
        TOKENS
    }

    private final Path folder;
    private final long capacityBytes;
    private final SpillSpace space;
    private final long stamp;
    private final Executor writer = new ThreadPoolExecutor(
            0,
            1,
            1,
            TimeUnit.SECONDS,
            new LinkedBlockingQueue<>(),
            Thread.ofPlatform().name("disk-cache").daemon().factory());
    private final Set<Path> coming = ConcurrentHashMap.newKeySet();
    private volatile @Nullable String problem;

    /** For cells of the llama.cpp that Caravan was first released with, which do not depend on the context length. */
    public SpillFolder(Path folder, long capacityBytes) throws IOException {
        this(folder, capacityBytes, Provenance.OF_VERSION_ONE);
    }

    public SpillFolder(Path folder, long capacityBytes, Provenance provenance) throws IOException {
        this.stamp = provenance.stamp();
        this.folder = Files.createDirectories(folder);
        this.capacityBytes = capacityBytes;
        this.space = new SpillSpace(folder, capacityBytes);
        SpillSpace.deleteUnfinished(folder);
        space.makeRoom(0);
    }

    /** Its last failure, until a write succeeds. */
    public Optional<String> problem() {
        return Optional.ofNullable(problem);
    }

    /** The section's bytes must last until the result is complete. A file that is there is only noted as used. */
    CompletableFuture<Void> writeLater(long key, Part part, SpillFile.@Nullable Section section) {
        Path file = path(key, part);
        if (section != null) {
            coming.add(file);
        }
        return CompletableFuture.runAsync(
                () -> {
                    if (!touch(file) && section != null) {
                        write(key, part, List.of(section));
                        touch(file);
                    }
                    coming.remove(file);
                },
                writer);
    }

    void deleteLater(long key, Part part) {
        writer.execute(() -> {
            try {
                Files.deleteIfExists(path(key, part));
            } catch (IOException e) {
                note("delete from", e);
            }
        });
    }

    void awaitWrites() {
        CompletableFuture.runAsync(() -> {}, writer).join();
    }

    void write(long key, Part part, List<SpillFile.Section> sections) {
        long bytes = SpillFile.sizeOf(sections);
        try {
            if (bytes > capacityBytes) {
                return;
            }
            if (Files.getFileStore(folder).getUsableSpace() < bytes + DISK_RESERVE_BYTES) {
                throw new IOException("the disk is nearly full");
            }
            Path unfinished = space.reserve(bytes);
            try {
                SpillFile.write(unfinished, stamp, sections);
                space.publish(unfinished, path(key, part));
                problem = null;
            } finally {
                Files.deleteIfExists(unfinished);
            }
        } catch (IOException e) {
            note("write to", e);
        }
    }

    boolean read(long key, Part part, SpillFile.SectionReader reader) {
        try {
            if (part == Part.STATE) {
                touch(path(key, part));
            }
            return SpillFile.read(path(key, part), stamp, reader);
        } catch (NoSuchFileException e) {
            return false;
        } catch (IOException e) {
            note("read", e);
            return false;
        }
    }

    /** Or is about to. */
    boolean holds(long key, Part part) {
        return coming.contains(path(key, part)) || Files.exists(path(key, part));
    }

    List<Long> keys() throws IOException {
        awaitWrites();
        return SpillSpace.oldestFirst(SpillSpace.storedIn(folder)).stream()
                .map(SpillSpace.Stored::key)
                .toList();
    }

    /** With the JVM's clock, since the file system's is too coarse to tell the order. Returns false if there is no such file. */
    private static boolean touch(Path file) {
        try {
            Files.setLastModifiedTime(file, FileTime.from(Instant.now()));
            return true;
        } catch (IOException missing) {
            return false;
        }
    }

    private void note(String action, IOException failure) {
        problem = "Could not %s the disk cache in %s: %s".formatted(action, folder, WholeFiles.reasonOf(failure));
    }

    private Path path(long key, Part part) {
        return folder.resolve(
                HexFormat.of().toHexDigits(key) + "." + part.name().toLowerCase(Locale.ROOT));
    }
}
