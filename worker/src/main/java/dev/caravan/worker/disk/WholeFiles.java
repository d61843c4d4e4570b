package dev.caravan.worker.disk;

import java.io.IOException;
import java.nio.file.AccessDeniedException;
import java.nio.file.FileSystemException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.nio.file.StandardOpenOption;
import java.util.Objects;

/** Writes small files that must never be seen in part. */
public final class WholeFiles {
    private WholeFiles() {}

    /** The file is its owner's alone. A failure, such as a full disk, names it and leaves the old content. */
    public static void replace(Path file, byte[] content) throws IOException {
        try {
            Path folder = Files.createDirectories(
                    Objects.requireNonNull(file.toAbsolutePath().getParent()));
            Path draft = Files.createTempFile(folder, "draft", null);
            try {
                Files.write(draft, content, StandardOpenOption.WRITE, StandardOpenOption.SYNC);
                Files.move(draft, file, StandardCopyOption.ATOMIC_MOVE);
            } finally {
                Files.deleteIfExists(draft);
            }
        } catch (IOException e) {
            throw new IOException("Could not write %s: %s".formatted(file, reasonOf(e)), e);
        }
    }

    /** The system's words, without the path that Java puts in some messages and not in others. */
    public static String reasonOf(IOException failure) {
        return switch (failure) {
            case AccessDeniedException _ -> "Permission denied";
            case FileSystemException named -> Objects.requireNonNullElse(named.getReason(), named.toString());
            default -> Objects.requireNonNullElse(failure.getMessage(), failure.toString());
        };
    }
}
