package dev.caravan.deploy.node;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Optional;
import java.util.stream.Stream;

/** The keys of other servers, which a node has in its environment or in its home. They are read at each use. */
public final class UpstreamKeys {
    private static final String FOLDER = "upstream-keys";

    private UpstreamKeys() {}

    /** Those in a home's files, for a bug report to blot out. */
    public static List<String> allIn(Path home) throws IOException {
        List<String> keys = new ArrayList<>();
        for (Path file : filesIn(home)) {
            keys.add(TextFiles.trim(TextFiles.read(file)));
        }
        return keys;
    }

    static Optional<String> find(String name, Path home, Map<String, String> environment) {
        String key = TextFiles.trim(environment.getOrDefault(
                "CARAVAN_UPSTREAM_%s_KEY"
                        .formatted(name.toUpperCase(Locale.ROOT).replace('-', '_')),
                ""));
        try {
            for (Path file : key.isEmpty() ? filesIn(home) : List.<Path>of()) {
                // Some editors add an extension unasked.
                if (file.getFileName()
                        .toString()
                        .replaceFirst("(?i)\\.txt$", "")
                        .equalsIgnoreCase(name)) {
                    key = TextFiles.trim(TextFiles.read(file));
                }
            }
        } catch (IOException | CaravanException e) {
            throw new CaravanException(
                    Failure.INTERNAL, "The upstream key '%s' cannot be read: %s".formatted(name, e.getMessage()), e);
        }
        if (!key.matches("[!-~]*")) {
            throw new CaravanException(
                    Failure.INTERNAL, "The upstream key '%s' must be one word of printable ASCII.".formatted(name));
        }
        return key.isEmpty() ? Optional.empty() : Optional.of(key);
    }

    private static List<Path> filesIn(Path home) throws IOException {
        if (!Files.isDirectory(home.resolve(FOLDER))) {
            return List.of();
        }
        try (Stream<Path> files = Files.list(home.resolve(FOLDER))) {
            return files.filter(file -> Files.isRegularFile(file)
                            && !file.getFileName().toString().startsWith("."))
                    .sorted()
                    .toList();
        }
    }
}
