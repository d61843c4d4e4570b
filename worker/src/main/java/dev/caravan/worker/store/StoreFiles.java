package dev.caravan.worker.store;

import static java.nio.charset.StandardCharsets.UTF_8;

import dev.caravan.worker.library.ModelHeader;
import java.io.IOException;
import java.io.InputStream;
import java.io.OutputStream;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.NoSuchFileException;
import java.nio.file.Path;
import java.nio.file.attribute.FileTime;
import java.security.DigestOutputStream;
import java.security.MessageDigest;
import java.time.Instant;
import java.util.Comparator;
import java.util.HexFormat;
import java.util.List;
import java.util.stream.Stream;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** The few file operations that the store's parts share. */
final class StoreFiles {
    private static final Logger log = LoggerFactory.getLogger(StoreFiles.class);

    private StoreFiles() {}

    static List<Path> children(Path folder) {
        try (Stream<Path> children = Files.list(folder)) {
            return children.toList();
        } catch (IOException absent) {
            return List.of();
        }
    }

    /** Links are removed, not followed. */
    static void delete(Path tree) {
        try (Stream<Path> paths = Files.walk(tree)) {
            for (Path path : paths.sorted(Comparator.reverseOrder()).toList()) {
                Files.deleteIfExists(path);
            }
        } catch (NoSuchFileException gone) {
            // As it should be.
        } catch (IOException | UncheckedIOException e) {
            log.warn("Could not delete {}: {}", tree, e.toString());
        }
    }

    static long sizeOf(Path tree) {
        return Files.isDirectory(tree)
                ? children(tree).stream().mapToLong(StoreFiles::sizeOf).sum()
                : tree.toFile().length();
    }

    static Instant modified(Path path) {
        return Instant.ofEpochMilli(path.toFile().lastModified());
    }

    static void touch(Path path) {
        try {
            Files.setLastModifiedTime(path, FileTime.from(Instant.now()));
        } catch (IOException e) {
            log.debug("Could not mark {} as used", path, e);
        }
    }

    /** Short, for a folder's name. */
    static String hash(String text) {
        return HexFormat.of().formatHex(ModelHeader.sha256().digest(text.getBytes(UTF_8)), 0, 12);
    }

    static String sha256(Path file) throws IOException {
        MessageDigest digest = ModelHeader.sha256();
        try (InputStream in = Files.newInputStream(file)) {
            in.transferTo(new DigestOutputStream(OutputStream.nullOutputStream(), digest));
        }
        return HexFormat.of().formatHex(digest.digest());
    }
}
