package dev.caravan.api.output;

import java.util.List;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/**
 * Cuts streamed text before the first stop string to be completed, holding back only what could be the start of one.
 * Each character costs amortised constant time for each stop string.
 */
public final class StopMatcher {
    private final List<Stop> stops;
    private final StringBuilder held = new StringBuilder();
    private @Nullable String matched;

    public StopMatcher(List<String> stops) {
        this.stops = stops.stream()
                .filter(stop -> !stop.isEmpty())
                .distinct()
                .map(Stop::new)
                .toList();
    }

    /** The text that is now known to come before any stop string. After a match, that is always nothing. */
    public String feed(String text) {
        if (matched != null) {
            return "";
        }
        if (stops.isEmpty()) {
            return text;
        }
        for (int i = 0; i < text.length(); i++) {
            held.append(text.charAt(i));
            for (Stop stop : stops) {
                if (stop.advance(text.charAt(i)) && (matched == null || stop.text.length() > matched.length())) {
                    matched = stop.text;
                }
            }
            if (matched != null) {
                held.setLength(held.length() - matched.length());
                return finish();
            }
        }
        int free = held.length()
                - stops.stream().mapToInt(stop -> stop.progress).max().orElse(0);
        String released = held.substring(0, free);
        held.delete(0, free);
        return released;
    }

    /** The stop string that ended the text. */
    public Optional<String> matched() {
        return Optional.ofNullable(matched);
    }

    /** Ends the text, and releases what only looked like the start of a stop string. */
    public String finish() {
        String rest = held.toString();
        held.setLength(0);
        stops.forEach(stop -> stop.progress = 0);
        return rest;
    }

    /** A Knuth-Morris-Pratt automaton. */
    private static final class Stop {
        private final String text;
        private final int[] fallback;
        private int progress;

        Stop(String text) {
            this.text = text;
            fallback = new int[text.length()];
            for (int i = 1; i < text.length(); i++) {
                fallback[i] = step(fallback[i - 1], text.charAt(i));
            }
        }

        boolean advance(char next) {
            progress = step(progress, next);
            return progress == text.length();
        }

        private int step(int state, char next) {
            while (state > 0 && text.charAt(state) != next) {
                state = fallback[state - 1];
            }
            return text.charAt(state) == next ? state + 1 : 0;
        }
    }
}
