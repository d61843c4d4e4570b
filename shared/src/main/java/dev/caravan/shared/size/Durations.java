package dev.caravan.shared.size;

import java.time.Duration;
import java.util.Locale;
import java.util.Map;
import java.util.Optional;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/** Lengths of time as Ollama writes them: seconds, or a text such as {@code 1h30m}. A negative one is for ever. */
public final class Durations {
    public static final Duration FOR_EVER = Duration.ofDays(36_500);

    private static final String NUMBER = "(\\d+\\.?\\d*|\\.\\d+)(?:e[+-]?\\d{1,3})?";
    private static final Pattern PART = Pattern.compile("\\G\\s*(" + NUMBER + ")\\s*(ns|[uµμ]s|ms|s|m|h|d|$)");
    private static final Map<String, Double> MILLIS =
            Map.of("ns", 1e-6, "ms", 1.0, "", 1e3, "s", 1e3, "m", 60e3, "h", 3600e3, "d", 86_400e3);

    private Durations() {}

    /** Empty if it is no such text. */
    public static Optional<Duration> parse(String text) {
        String signed = text.strip().toLowerCase(Locale.ROOT);
        String parts = signed.replaceFirst("^[+-]", "");
        double millis = 0;
        int end = 0;
        for (Matcher part = PART.matcher(parts); part.find(); end = part.end()) {
            if (end > 0 && part.group(3).isEmpty()) {
                return Optional.empty();
            }
            millis += Double.parseDouble(part.group(1)) * MILLIS.getOrDefault(part.group(3), 1e-3);
        }
        if (end == 0 || end < parts.length()) {
            return Optional.empty();
        }
        return Optional.of(
                (signed.startsWith("-") && millis > 0) || millis >= (double) FOR_EVER.toMillis()
                        ? FOR_EVER
                        : Duration.ofMillis(Math.round(millis)));
    }

    /** In seconds, or -1 for ever. */
    public static double secondsOf(Duration duration) {
        return duration.equals(FOR_EVER) ? -1 : (double) duration.toMillis() / 1e3;
    }
}
