package dev.caravan.worker.library;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.attribute.BasicFileAttributes;
import java.nio.file.attribute.FileTime;

/**
 * Enough of a file to notice that it has changed. A file that is absent has a size of -1.
 *
 * @param changed the system's own time of the last change, which no copying tool can set back
 */
record FileStamp(Path path, long bytes, FileTime modified, FileTime changed, boolean readable) {
    static FileStamp of(Path path) {
        try {
            var attributes = Files.readAttributes(path, BasicFileAttributes.class);
            // Reading a named pipe would block for ever.
            return new FileStamp(
                    path,
                    attributes.isRegularFile() ? attributes.size() : 0,
                    attributes.lastModifiedTime(),
                    (FileTime) Files.getAttribute(path, "unix:ctime"),
                    Files.isReadable(path));
        } catch (IOException absent) {
            return new FileStamp(path, -1, FileTime.fromMillis(0), FileTime.fromMillis(0), false);
        }
    }

    /** The same by whichever link the file is reached. */
    String describe() {
        Path real;
        try {
            real = path.toRealPath();
        } catch (IOException gone) {
            real = path;
        }
        return "%s %s %s %s".formatted(real, bytes, modified, changed);
    }

    boolean isCurrent() {
        return equals(of(path));
    }
}
