package dev.caravan.worker.library;

import com.fasterxml.jackson.databind.DeserializationFeature;
import com.fasterxml.jackson.databind.ObjectMapper;
import dev.caravan.worker.disk.WholeFiles;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Map;
import java.util.TreeMap;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** The file in which {@link Editions} outlive a restart. With no file, they do not. */
final class EditionLedger {
    private static final Logger log = LoggerFactory.getLogger(EditionLedger.class);
    private static final ObjectMapper JSON = new ObjectMapper();
    private static final int VERSION = 1;

    private final @Nullable Path file;
    private Map<String, Editions.Edition> stored = Map.of();
    private boolean failing;

    record Content(int version, Map<String, Editions.Edition> files) {}

    EditionLedger(@Nullable Path file) {
        this.file = file;
    }

    Map<String, Editions.Edition> read() {
        if (file != null && Files.exists(file)) {
            try {
                Content content = JSON.readerFor(Content.class)
                        .with(DeserializationFeature.FAIL_ON_NULL_CREATOR_PROPERTIES)
                        .readValue(file.toFile());
                if (content.version != VERSION) {
                    throw new IOException("it has format version " + content.version);
                }
                stored = content.files;
            } catch (IOException e) {
                log.warn("Ignoring {}: {}", file, e.getMessage());
            }
        }
        return new TreeMap<>(stored);
    }

    /** What a full disk refuses is written by a later call. */
    void write(Map<String, Editions.Edition> editions) {
        if (file == null || editions.equals(stored)) {
            return;
        }
        try {
            WholeFiles.replace(file, JSON.writeValueAsBytes(new Content(VERSION, editions)));
            stored = editions;
            failing = false;
        } catch (IOException e) {
            if (!failing) {
                log.warn("{}. Trying again every few seconds.", e.getMessage());
            }
            failing = true;
        }
    }
}
