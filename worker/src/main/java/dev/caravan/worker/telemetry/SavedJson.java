package dev.caravan.worker.telemetry;

import com.fasterxml.jackson.databind.DeserializationFeature;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.util.Optional;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** A small file that can be made again, so one that is damaged or cannot be written stops nothing. */
record SavedJson<T>(Path file, Class<T> type) {
    private static final Logger log = LoggerFactory.getLogger(SavedJson.class);

    Optional<T> read() {
        try {
            return Optional.ofNullable(HardwareProbe.JSON
                    .readerFor(type)
                    .with(DeserializationFeature.FAIL_ON_NULL_CREATOR_PROPERTIES)
                    .readValue(file.toFile()));
        } catch (IOException | RuntimeException e) {
            log.debug("Nothing is saved in {}: {}", file, e.getMessage());
            return Optional.empty();
        }
    }

    /** A full disk leaves the old file as it was. */
    void write(T value) {
        Path next = file.resolveSibling(file.getFileName() + ".next");
        try {
            HardwareProbe.JSON.writerWithDefaultPrettyPrinter().writeValue(next.toFile(), value);
            Files.move(next, file, StandardCopyOption.ATOMIC_MOVE);
        } catch (IOException e) {
            var _ = next.toFile().delete();
            log.warn("Could not save {}: {}", file, e.getMessage());
        }
    }
}
