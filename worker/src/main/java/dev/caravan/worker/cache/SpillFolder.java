package dev.caravan.worker.cache;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.NoSuchFileException;
import java.nio.file.Path;
import java.nio.file.attribute.FileTime;
import java.time.Instant;
import java.util.HexFormat;
import java.util.List;
import java.util.Locale;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * One shard's part of the disk cache. A disk that fails costs only speed, so failures are logged and count as misses.
 */
public final class SpillFolder {
    private static final Logger LOG = LoggerFactory.getLogger(SpillFolder.class);

    /** Left free for the event log and everything else on the machine. */
    private static final long DISK_RESERVE_BYTES = 256L << 20;

    enum Part {
        /** Every shard's cells. */
        STATE,
        /** The driver's note of which tokens they hold. */
        TOKENS
    }

    private final Path folder;
    private final long capacityBytes;
    private final SpillSpace space;

    public SpillFolder(Path folder, long capacityBytes) throws IOException {
        this.folder = Files.createDirectories(folder);
        this.capacityBytes = capacityBytes;
        this.space = new SpillSpace(folder, capacityBytes);
        SpillSpace.deleteUnfinished(folder);
        space.makeRoom(0);
    }

    void write(long key, Part part, List<SpillFile.Section> sections) {
        long bytes = SpillFile.sizeOf(sections);
        try {
            if (bytes > capacityBytes) {
                delete(key);
                return;
            }
            if (Files.getFileStore(folder).getUsableSpace() < bytes + DISK_RESERVE_BYTES) {
                throw new IOException("the disk is nearly full");
            }
            Path unfinished = space.reserve(bytes);
            try {
                SpillFile.write(unfinished, sections);
                space.publish(unfinished, path(key, part));
            } finally {
                Files.deleteIfExists(unfinished);
            }
        } catch (IOException e) {
            LOG.warn("Could not write to the disk cache in {}: {}", folder, e.toString());
        }
    }

    boolean read(long key, Part part, SpillFile.SectionReader reader) {
        try {
            if (part == Part.STATE) {
                Files.setLastModifiedTime(path(key, part), FileTime.from(Instant.now()));
            }
            return SpillFile.read(path(key, part), reader);
        } catch (NoSuchFileException e) {
            return false;
        } catch (IOException e) {
            LOG.warn("Could not read the disk cache in {}: {}", folder, e.toString());
            return false;
        }
    }

    boolean holds(long key) {
        return Files.exists(path(key, Part.TOKENS));
    }

    void delete(long key) {
        try {
            Files.deleteIfExists(path(key, Part.TOKENS));
            Files.deleteIfExists(path(key, Part.STATE));
        } catch (IOException e) {
            LOG.warn("Could not delete from the disk cache in {}: {}", folder, e.toString());
        }
    }

    List<Long> keys() throws IOException {
        return SpillSpace.oldestFirst(SpillSpace.storedIn(folder)).stream()
                .map(SpillSpace.Stored::key)
                .toList();
    }

    private Path path(long key, Part part) {
        return folder.resolve(
                HexFormat.of().toHexDigits(key) + "." + part.name().toLowerCase(Locale.ROOT));
    }
}
