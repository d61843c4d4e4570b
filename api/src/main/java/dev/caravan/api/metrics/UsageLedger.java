package dev.caravan.api.metrics;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.node.ArrayNode;
import com.fasterxml.jackson.databind.node.ObjectNode;
import dev.caravan.api.generation.GenerationEvent;
import dev.caravan.api.generation.RequestObserver;
import dev.caravan.api.http.Json;
import dev.caravan.shared.size.Durations;
import java.time.Duration;
import java.time.InstantSource;
import java.util.EnumMap;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.NavigableMap;
import java.util.TreeMap;
import java.util.stream.IntStream;

/** What one node's requests have come to: over the last hour, and by key since it started. For any thread. */
final class UsageLedger {
    static final int SLOTS = 120;
    static final int SLOT_SECONDS = 30;

    /** Each is a sum, but for the longest. */
    private enum Figure {
        REQUESTS,
        FAILED,
        PROMPT_TOKENS,
        CACHED_TOKENS,
        GENERATED_TOKENS,
        ADMITTED,
        QUEUE_SECONDS,
        FIRST_TOKENS,
        FIRST_TOKEN_SECONDS,
        LONGEST_FIRST_TOKEN_SECONDS;

        String field() {
            return name().toLowerCase(Locale.ROOT);
        }

        double merge(double one, double other) {
            return this == LONGEST_FIRST_TOKEN_SECONDS ? Math.max(one, other) : one + other;
        }
    }

    private final InstantSource clock;
    private final NavigableMap<Long, Map<Figure, Double>> slots = new TreeMap<>();
    private final Map<String, ObjectNode> keys = new TreeMap<>();

    UsageLedger(InstantSource clock) {
        this.clock = clock;
    }

    synchronized void admitted(Duration waited) {
        add(Figure.ADMITTED, 1);
        add(Figure.QUEUE_SECONDS, Durations.secondsOf(waited));
    }

    synchronized void token(boolean first, long nanos) {
        add(Figure.GENERATED_TOKENS, 1);
        if (first) {
            add(Figure.FIRST_TOKENS, 1);
            add(Figure.FIRST_TOKEN_SECONDS, (double) nanos / 1e9);
            add(Figure.LONGEST_FIRST_TOKEN_SECONDS, (double) nanos / 1e9);
        }
    }

    synchronized void ended(RequestObserver.Outcome outcome) {
        GenerationEvent.Usage usage = outcome.usage();
        add(Figure.REQUESTS, 1);
        add(Figure.FAILED, outcome.reason() == null ? 1 : 0);
        if (!outcome.relayed()) {
            add(Figure.PROMPT_TOKENS, usage.promptTokens());
            add(Figure.CACHED_TOKENS, usage.cachedTokens());
        }
        addTo(
                keys.computeIfAbsent(outcome.key(), _ -> Json.object()),
                Json.object(
                        "requests",
                        1,
                        "upstream_requests",
                        outcome.relayed() ? 1 : 0,
                        "prompt_tokens",
                        usage.promptTokens(),
                        "cached_tokens",
                        usage.cachedTokens(),
                        "generated_tokens",
                        usage.answerTokens()));
    }

    /** {@code history} has an array for each figure. Its last slot is the one that is under way. */
    synchronized ObjectNode report() {
        long now = slotNow();
        ObjectNode history = Json.object();
        for (Figure figure : Figure.values()) {
            ArrayNode values = history.putArray(figure.field());
            for (long slot = now - SLOTS + 1; slot <= now; slot++) {
                values.add(slots.getOrDefault(slot, Map.of()).getOrDefault(figure, 0.0));
            }
        }
        ObjectNode byKey = Json.object();
        keys.forEach((name, usage) -> byKey.set(name, usage.deepCopy()));
        return Json.object("history", history, "keys", byKey);
    }

    /** Several nodes' reports as one. Slots are matched by their age, so the nodes' clocks need not agree. */
    static ObjectNode merge(List<JsonNode> reports) {
        ObjectNode history = Json.object();
        for (Figure figure : Figure.values()) {
            ArrayNode values = history.putArray(figure.field());
            IntStream.range(0, SLOTS)
                    .forEach(slot -> values.add(reports.stream()
                            .mapToDouble(report -> report.path("history")
                                    .path(figure.field())
                                    .path(slot)
                                    .asDouble())
                            .reduce(0, figure::merge)));
        }
        Map<String, ObjectNode> byKey = new TreeMap<>();
        reports.forEach(report -> report.path("keys")
                .forEachEntry((name, usage) -> addTo(byKey.computeIfAbsent(name, _ -> Json.object()), usage)));
        return Json.object("slot_seconds", SLOT_SECONDS, "history", history, "keys", byKey);
    }

    private static void addTo(ObjectNode sums, JsonNode more) {
        more.forEachEntry((name, count) -> sums.put(name, sums.path(name).asLong() + count.asLong()));
    }

    private void add(Figure figure, double amount) {
        long now = slotNow();
        if (!slots.containsKey(now)) {
            slots.headMap(now - SLOTS, true).clear();
        }
        slots.computeIfAbsent(now, _ -> new EnumMap<>(Figure.class)).merge(figure, amount, figure::merge);
    }

    private long slotNow() {
        return clock.millis() / 1000 / SLOT_SECONDS;
    }
}
