package dev.caravan.shared.size;

import static org.assertj.core.api.Assertions.assertThat;

import java.time.Duration;
import net.jqwik.api.ForAll;
import net.jqwik.api.Property;
import net.jqwik.api.constraints.IntRange;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

class DurationsTest {
    @ParameterizedTest
    @CsvSource({
        "0, 0",
        "-0s, 0",
        "300, 300",
        "2.5, 2.5",
        "' 5M ', 300",
        "1h30m, 5400",
        "1h 30m, 5400",
        "500ms, 0.5",
        "1.0E3, 1000",
        "2d, 172800",
        "-1, -1",
        "-1m, -1",
        "1e300h, -1"
    })
    void readsWhatOllamaDoes(String text, double seconds) {
        assertThat(Durations.parse(text).map(Durations::secondsOf)).contains(seconds);
    }

    @ParameterizedTest
    @ValueSource(strings = {"", "-", "m", "soon", "5 minutes", "1h30", "1,5s", "1s-2s"})
    void refusesAnythingElse(String text) {
        assertThat(Durations.parse(text)).isEmpty();
    }

    @Property(seed = "21", tries = 200)
    void readsBackWhatItWrites(@ForAll @IntRange(min = 0) int millis) {
        Duration duration = Duration.ofMillis(millis);

        assertThat(Durations.parse(Double.toString(Durations.secondsOf(duration))))
                .contains(duration);
    }
}
