package dev.caravan.deploy.node;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import java.io.IOException;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Collections;
import java.util.Comparator;
import java.util.List;
import java.util.Locale;
import java.util.Objects;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.Collectors;
import java.util.stream.IntStream;

/** Reads the config file's {@code name = value} lines. */
final class ConfigFile {
    private static final String FORMAT_VERSION = "1";

    /** Editors that are meant for prose curl their quotes. */
    private static final Pattern QUOTED =
            Pattern.compile("(?:\"(.*?)\"|'(.*?)'|[“”](.*?)[“”]|[‘’](.*?)[‘’])(?:\\h*#.*)?");

    /** A key may hold a hash or start with one, and a name may end in a number such as {@code #2}. */
    private static final Pattern COMMENT = Pattern.compile("^#+(?:\\h.*)?$|\\h#(?!\\d).*");

    /** One setting, and where to say that it is. */
    record Line(String name, String value, String place) {}

    private ConfigFile() {}

    static List<Line> read(Path file, List<String> known) throws IOException {
        List<Line> settings = new ArrayList<>();
        List<String> lines = TextFiles.read(file).lines().map(TextFiles::trim).toList();
        for (int number = 1; number <= lines.size(); number++) {
            String line = lines.get(number - 1);
            if (line.isEmpty() || line.startsWith("#")) {
                continue;
            }
            String place = file + ", line " + number;
            int equals = line.indexOf('=');
            if (equals < 0) {
                throw invalid(place + ": write it as name = value.");
            }
            String name = TextFiles.trim(line.substring(0, equals))
                    .toLowerCase(Locale.ROOT)
                    .replace('_', '-');
            String value = valueOf(line.substring(equals + 1));
            if (known.contains(name)) {
                settings.add(new Line(name, value, place));
            } else if (!name.equals("version")) {
                throw invalid("%s: there is no setting '%s'. Did you mean '%s'?"
                        .formatted(
                                place,
                                name,
                                Collections.max(known, Comparator.comparingDouble(other -> likeness(name, other)))));
            } else if (!value.equals(FORMAT_VERSION)) {
                throw invalid("%s has format version %s, and this Caravan reads version %s."
                        .formatted(file, value, FORMAT_VERSION));
            }
        }
        return settings;
    }

    static String valueOf(String text) {
        Matcher quoted = QUOTED.matcher(TextFiles.trim(text));
        return quoted.matches()
                ? IntStream.rangeClosed(1, quoted.groupCount())
                        .mapToObj(quoted::group)
                        .filter(Objects::nonNull)
                        .collect(Collectors.joining())
                : withoutComment(text);
    }

    static String withoutComment(String text) {
        return TextFiles.trim(COMMENT.matcher(TextFiles.trim(text)).replaceFirst(""));
    }

    /** The share of letter pairs that two names have in common. */
    private static double likeness(String typed, String name) {
        return (double) IntStream.range(1, typed.length())
                        .filter(end -> name.contains(typed.substring(end - 1, end + 1)))
                        .count()
                / (typed.length() + name.length());
    }

    private static CaravanException invalid(String message) {
        return new CaravanException(Failure.INVALID_REQUEST, message);
    }
}
