package dev.caravan.worker.store;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.worker.disk.WholeFiles;
import dev.caravan.worker.library.ModelHeader;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Optional;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** The headers of models that are not in the library, so that each is fetched once. */
final class HeaderCache {
    private static final Logger log = LoggerFactory.getLogger(HeaderCache.class);
    static final String FILE = "header";

    private final Path root;

    HeaderCache(Path root) {
        this.root = root;
    }

    Optional<ModelHeader> get(String fingerprint, boolean withTokenizer) {
        try {
            return Optional.of(ModelHeader.decode(Files.readAllBytes(fileOf(fingerprint))))
                    .filter(header -> !withTokenizer || !header.isOutline());
        } catch (IOException | CaravanException absentOrDamaged) {
            return Optional.empty();
        }
    }

    void put(String fingerprint, ModelHeader header) {
        try {
            if (!header.isOutline() || get(fingerprint, true).isEmpty()) {
                WholeFiles.replace(fileOf(fingerprint), header.encode(true));
            }
        } catch (IOException e) {
            log.warn("A model's header will be fetched again when it is needed. {}", e.getMessage());
        }
    }

    private Path fileOf(String fingerprint) {
        return root.resolve(ShardKey.requireFingerprint(fingerprint)).resolve(FILE);
    }
}
