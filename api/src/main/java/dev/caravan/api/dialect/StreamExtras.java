package dev.caravan.api.dialect;

import com.fasterxml.jackson.databind.node.ObjectNode;
import dev.caravan.api.generation.GenerationEvent;
import dev.caravan.api.http.EventStream;
import dev.caravan.api.http.Json;
import dev.caravan.shared.generation.Departure;
import dev.caravan.shared.generation.Tally;

/** What a response carries beyond its dialect, in a stream as comments. Other clients ignore it. */
public final class StreamExtras {
    private static final String STATISTICS = "generation_stats";

    private StreamExtras() {}

    public static void send(EventStream stream, String model, GenerationEvent event) {
        if (event instanceof GenerationEvent.Progress progress) {
            stream.comment(
                    "prefill_progress",
                    Json.object(
                            "PrefillProgressChunk",
                            Json.object(
                                    "model",
                                    model,
                                    "processed_tokens",
                                    progress.processedTokens(),
                                    "total_tokens",
                                    progress.totalTokens())));
        } else if (event instanceof GenerationEvent.Finished finished) {
            sendStatistics(stream, finished);
        }
    }

    static void sendStatistics(EventStream stream, GenerationEvent.Finished finished) {
        stream.comment(STATISTICS, statistics(finished));
    }

    public static ObjectNode statistics(GenerationEvent.Finished finished) {
        GenerationEvent.Usage usage = finished.usage();
        Departure departure = finished.departure();
        Tally.Guessed guessed = finished.tally().ofAllSources();
        ObjectNode bySource = Json.object();
        finished.tally()
                .guesses()
                .forEach((source, its) -> bySource.set(
                        source, Json.object("draft_tokens", its.drafted(), "accepted_draft_tokens", its.accepted())));
        // A prompt's last token is always computed, for its logits.
        String hit = usage.cachedTokens() == 0
                ? "none"
                : usage.cachedTokens() >= usage.promptTokens() - 1 ? "exact" : "partial";
        return Json.object(
                "prompt_tps",
                finished.promptRate(),
                "generation_tps",
                finished.generationRate(),
                "prompt_tokens",
                usage.promptTokens(),
                "generation_tokens",
                usage.answerTokens(),
                "peak_memory_usage",
                Json.object("inBytes", finished.peakMemoryBytes()),
                "prefix_cache_hit",
                hit,
                "cached_tokens",
                usage.cachedTokens(),
                "draft_tokens",
                guessed.drafted(),
                "accepted_draft_tokens",
                guessed.accepted(),
                "drafts_by_source",
                bySource,
                "preemptions",
                finished.tally().preemptions(),
                "prefix_cache_departure",
                departure == null
                        ? null
                        : Json.object(
                                "token",
                                departure.token(),
                                "known_tokens",
                                departure.knownTokens(),
                                "text",
                                departure.text()));
    }

    /** For a response that is not streamed. */
    public static ObjectNode withStatistics(ObjectNode response, GenerationEvent.Finished finished) {
        return Json.object().<ObjectNode>setAll(response).set(STATISTICS, statistics(finished));
    }
}
