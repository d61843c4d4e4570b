package dev.caravan.worker.cache;

import java.io.IOException;
import java.io.RandomAccessFile;
import java.nio.channels.FileChannel;
import java.nio.channels.OverlappingFileLockException;
import java.nio.file.Files;
import java.nio.file.NoSuchFileException;
import java.nio.file.NotDirectoryException;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.nio.file.StandardOpenOption;
import java.nio.file.attribute.FileTime;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.HexFormat;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.concurrent.locks.LockSupport;
import java.util.regex.Pattern;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Keeps the disk cache within its size by dropping what was used longest ago. The folders of a shared root, whose
 * runners are separate processes, count as one: a lock file in the root marks it, and makes them take turns.
 */
public final class SpillSpace {
    private static final Logger LOG = LoggerFactory.getLogger(SpillSpace.class);
    private static final Pattern NAME = Pattern.compile("[0-9a-f]{16}\\.(state|tokens)");
    private static final String UNFINISHED = ".partial";
    private static final String LOCK = "lock";

    /** A frozen runner may hold the lock, and must cost the others no more than a prefix. */
    private static final Duration LONGEST_WAIT = Duration.ofMillis(500);

    private final Path folder;
    private final Path lock;
    private final long capacityBytes;

    /** The files with one key in one folder. */
    record Stored(long key, List<Path> files) {
        long bytes() {
            return files.stream().mapToLong(file -> file.toFile().length()).sum();
        }

        FileTime used() {
            return files.stream()
                    .map(SpillSpace::modified)
                    .max(Comparator.naturalOrder())
                    .orElseThrow();
        }
    }

    SpillSpace(Path folder, long capacityBytes) {
        this.folder = folder;
        this.lock = folder.resolveSibling(LOCK);
        this.capacityBytes = capacityBytes;
    }

    /** From now on the folders in this one share their size. */
    public static void share(Path root) throws IOException {
        if (!Files.exists(root.resolve(LOCK))) {
            Files.createFile(root.resolve(LOCK));
        }
    }

    /** For a folder that no runner is writing to. */
    public static void deleteUnfinished(Path folder) {
        try {
            for (Path file : unfinishedIn(folder)) {
                Files.deleteIfExists(file);
            }
        } catch (IOException e) {
            LOG.warn("Could not delete from the disk cache in {}: {}", folder, e.toString());
        }
    }

    /** Makes room, and takes it with an empty file of that size, which its owner alone can read. */
    Path reserve(long bytes) throws IOException {
        try (FileChannel _ = takeTurn()) {
            if (!makeRoom(bytes)) {
                throw new IOException("other runners are writing to all of its room");
            }
            Path unfinished = Files.createTempFile(folder, null, UNFINISHED);
            try (var file = new RandomAccessFile(unfinished.toFile(), "rw")) {
                file.setLength(bytes);
            } catch (IOException e) {
                Files.deleteIfExists(unfinished);
                throw e;
            }
            return unfinished;
        }
    }

    /** In turn too, or another runner's count could miss the file under both its names. */
    void publish(Path unfinished, Path finished) throws IOException {
        try (FileChannel _ = takeTurn()) {
            Files.move(unfinished, finished, StandardCopyOption.ATOMIC_MOVE);
        }
    }

    /** Returns false if unfinished files leave too little. */
    boolean makeRoom(long bytes) throws IOException {
        List<Path> folders = Files.exists(lock) ? children(Objects.requireNonNull(lock.getParent())) : List.of(folder);
        long total = bytes;
        List<Stored> stored = new ArrayList<>();
        for (Path one : folders) {
            total += unfinishedIn(one).stream()
                    .mapToLong(file -> file.toFile().length())
                    .sum();
            stored.addAll(storedIn(one));
        }
        if (total > capacityBytes) {
            return false;
        }
        for (Stored prefix : oldestFirst(stored).reversed()) {
            total += prefix.bytes();
            if (total > capacityBytes) {
                for (Path file : prefix.files()) {
                    Files.deleteIfExists(file);
                }
            }
        }
        return true;
    }

    static List<Stored> storedIn(Path folder) throws IOException {
        Map<Long, List<Path>> byKey = children(folder).stream()
                .filter(file -> NAME.matcher(nameOf(file)).matches())
                .collect(Collectors.groupingBy(file -> HexFormat.fromHexDigitsToLong(nameOf(file), 0, 16)));
        return byKey.entrySet().stream()
                .map(prefix -> new Stored(prefix.getKey(), prefix.getValue()))
                .toList();
    }

    /** Each time is read once, since other runners change them meanwhile. */
    static List<Stored> oldestFirst(List<Stored> stored) {
        return stored.stream()
                .map(prefix -> Map.entry(prefix, prefix.used()))
                .sorted(Map.Entry.comparingByValue())
                .map(Map.Entry::getKey)
                .toList();
    }

    /** Closing the result ends the turn. It is null for a folder that shares with none. */
    private @Nullable FileChannel takeTurn() throws IOException {
        if (!Files.exists(lock)) {
            return null;
        }
        FileChannel channel = FileChannel.open(lock, StandardOpenOption.WRITE);
        try {
            for (long start = System.nanoTime(); !tryLock(channel); LockSupport.parkNanos(1_000_000)) {
                if (System.nanoTime() - start > LONGEST_WAIT.toNanos()) {
                    throw new IOException("another runner holds " + lock);
                }
            }
            return channel;
        } catch (IOException e) {
            channel.close();
            throw e;
        }
    }

    private static boolean tryLock(FileChannel channel) throws IOException {
        try {
            return channel.tryLock() != null;
        } catch (OverlappingFileLockException heldInThisProcess) {
            return false;
        }
    }

    private static List<Path> unfinishedIn(Path folder) throws IOException {
        return children(folder).stream()
                .filter(file -> nameOf(file).endsWith(UNFINISHED))
                .toList();
    }

    private static List<Path> children(Path folder) throws IOException {
        try (Stream<Path> children = Files.list(folder)) {
            return children.toList();
        } catch (NoSuchFileException | NotDirectoryException evictedOrTheLock) {
            return List.of();
        }
    }

    private static FileTime modified(Path file) {
        try {
            return Files.getLastModifiedTime(file);
        } catch (IOException evicted) {
            return FileTime.fromMillis(0);
        }
    }

    private static String nameOf(Path file) {
        return String.valueOf(file.getFileName());
    }
}
