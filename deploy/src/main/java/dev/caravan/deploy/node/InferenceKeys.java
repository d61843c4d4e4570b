package dev.caravan.deploy.node;

import dev.caravan.api.http.InferenceKey;
import dev.caravan.api.http.KeyHolder;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.generation.CacheScope;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.HashSet;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.function.Consumer;
import java.util.function.Supplier;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.IntStream;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** The inference keys of the flags and of a file. The file is read again whenever it changes, so a key can be withdrawn. */
final class InferenceKeys implements Supplier<List<InferenceKey>> {
    private static final Logger LOG = LoggerFactory.getLogger(InferenceKeys.class);

    /** A key may hold any printable character but a space, so only a space can part it from its name. */
    private static final Pattern LINE = Pattern.compile("(?:([\\p{L}\\p{N}._@-]{1,64})\\h*[:=]?\\h+)?([!-~]+)");

    /** A key may start with a hash. */
    private static final Pattern COMMENT = Pattern.compile("|#+|#.*\\h.*");

    private final List<String> flags;
    private final @Nullable Path file;
    /** All that there have been, so that a name which is left alone on its line does not become a key. */
    private final Set<String> names = new HashSet<>();

    private List<Object> stamp;
    private List<InferenceKey> keys;

    /** At the start any fault is refused. Later it costs only the line that it is in, so that a withdrawal always counts. */
    InferenceKeys(List<String> flags, @Nullable Path file) throws IOException {
        this.flags = flags;
        this.file = file;
        this.stamp = stampOf(file);
        this.keys = parse(file == null ? "" : TextFiles.read(file), fault -> {
            throw new CaravanException(Failure.INVALID_REQUEST, fault);
        });
    }

    @Override
    public synchronized List<InferenceKey> get() {
        List<Object> now = stampOf(file);
        if (file != null && !now.equals(stamp)) {
            stamp = now;
            keys = parse(readAgain(file), LOG::warn);
            LOG.info("The inference keys are now those of {}", keys);
        }
        return keys;
    }

    private List<InferenceKey> parse(String text, Consumer<String> onFault) {
        Map<String, String> lines = new LinkedHashMap<>();
        IntStream.range(0, flags.size())
                .forEach(i -> lines.put(
                        "--inference-key" + (flags.size() > 1 ? " number " + (i + 1) : ""),
                        TextFiles.trim(flags.get(i))));
        List<String> saved = text.lines().map(TextFiles::trim).toList();
        IntStream.range(0, saved.size())
                .filter(i -> !COMMENT.matcher(saved.get(i)).matches())
                .forEach(i -> lines.put(file + ", line " + (i + 1), saved.get(i)));
        boolean fileHasNames = saved.stream()
                .filter(line -> !COMMENT.matcher(line).matches())
                .map(LINE::matcher)
                .anyMatch(parts -> parts.matches() && parts.group(1) != null);
        Map<String, InferenceKey> bySecret = new LinkedHashMap<>();
        lines.forEach((place, line) -> {
            Matcher parts = LINE.matcher(line);
            if (!parts.matches()) {
                onFault.accept(place + ": write a name, a space and a key, which must be one word of printable ASCII.");
            } else if (parts.group(1) == null && (names.contains(line) || (fileHasNames && !place.startsWith("--")))) {
                onFault.accept(place + ": it needs both a name and a key. To withdraw a key, delete its whole line.");
            } else if (KeyHolder.OWNER.equalsIgnoreCase(parts.group(1))) {
                onFault.accept(place + ": the name 'owner' is that of the API key.");
            } else if (bySecret.putIfAbsent(
                            parts.group(2), new InferenceKey(nameOf(parts, lines.size()), parts.group(2)))
                    != null) {
                onFault.accept(place + ": that key has been given already.");
            }
        });
        bySecret.values().forEach(key -> names.add(key.name()));
        return List.copyOf(bySecret.values());
    }

    /** One with no name keeps the same one when others come and go. */
    private static String nameOf(Matcher parts, int count) {
        return parts.group(1) != null
                ? parts.group(1)
                : count == 1
                        ? InferenceKey.USUAL_NAME
                        : "key-" + CacheScope.ofKey(parts.group(2), false).id().substring(0, 4);
    }

    private static String readAgain(Path file) {
        try {
            return TextFiles.read(file);
        } catch (IOException | CaravanException e) {
            LOG.warn("The keys in {} are withdrawn until it can be read: {}", file, e.getMessage());
            return "";
        }
    }

    private static List<Object> stampOf(@Nullable Path file) {
        try {
            return file == null
                    ? List.of()
                    : List.of(Files.getLastModifiedTime(file), Files.size(file), Files.isReadable(file));
        } catch (IOException gone) {
            return List.of();
        }
    }
}
