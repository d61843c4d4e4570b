package dev.caravan.api.metrics;

import static org.assertj.core.api.Assertions.assertThat;

import com.fasterxml.jackson.databind.JsonNode;
import dev.caravan.api.generation.GenerationEvent;
import dev.caravan.api.generation.RequestObserver;
import dev.caravan.shared.generation.Tally;
import dev.caravan.shared.id.ModelId;
import java.time.Duration;
import java.time.Instant;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.Test;

class UsageLedgerTest {
    private Instant now = Instant.EPOCH;

    private static RequestObserver.Outcome outcome(String key, GenerationEvent.Reason reason) {
        return new RequestObserver.Outcome(
                new ModelId("m"),
                key,
                reason,
                new GenerationEvent.Usage(100, 60, 5, 0),
                Tally.NONE,
                Duration.ZERO,
                false);
    }

    @Test
    void nodesAddUpByAgeWhateverTheirClocksSayAndTheHistoryEndsAfterAnHour() {
        UsageLedger one = new UsageLedger(() -> now);
        UsageLedger other = new UsageLedger(() -> now.plus(Duration.ofDays(1)));
        one.ended(outcome("ann", GenerationEvent.Reason.STOP));
        now = now.plusSeconds(3600);
        one.token(true, 2_000_000_000L);
        other.token(true, 3_000_000_000L);
        other.ended(outcome("ann", null));
        now = now.plusSeconds(60);

        JsonNode all = UsageLedger.merge(List.of(one.report(), other.report()));

        Map.of(
                        "requests",
                        1,
                        "failed",
                        1,
                        "cached_tokens",
                        60,
                        "first_token_seconds",
                        5,
                        "longest_first_token_seconds",
                        3)
                .forEach((figure, value) -> {
                    JsonNode slots = all.path("history").path(figure);
                    assertThat(slots.get(UsageLedger.SLOTS - 3).asInt())
                            .as(figure)
                            .isEqualTo(value);
                    assertThat(slots.valueStream().mapToInt(JsonNode::asInt).sum())
                            .as(figure)
                            .isEqualTo(value);
                });
        assertThat(all.at("/keys/ann/prompt_tokens").asInt()).isEqualTo(200);
    }
}
