package dev.caravan.worker.driver;

import static dev.caravan.worker.driver.ModelledDriver.randomTokens;
import static org.assertj.core.api.Assertions.assertThat;

import dev.caravan.shared.generation.CacheScope;
import dev.caravan.shared.generation.Forecast;
import dev.caravan.worker.cache.Rewinding;
import dev.caravan.worker.driver.ModelledDriver.Asked;
import java.io.IOException;
import java.util.Collections;
import java.util.List;
import java.util.Random;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

/** Who gets a step's rows. The times are the modelled ring's, so nothing here reads a clock. */
class SharedStepsTest {
    private static final long MILLISECOND = 1_000_000;

    private final Random random = new Random(4);

    private ModelledDriver driver(int context, int stages) throws IOException {
        return new ModelledDriver(
                new Rewinding(0, false),
                new DriverSettings(context, 8, false, ChunkSizes.CPU),
                stages,
                null,
                true,
                random);
    }

    @ParameterizedTest
    @ValueSource(ints = {1, 3})
    void aShortPromptPassesALongOneInASmallStep(int stages) throws IOException {
        ModelledDriver driver = driver(4000, stages);
        driver.ring.stepNanos = rows -> 20 * MILLISECOND * rows;
        driver.ask(randomTokens(3000, random), 1, true);
        driver.workUntil(() -> driver.ring.stepRows.size() == 2);
        int sent = 2 + driver.ring.inFlight();

        Asked brief = driver.ask(randomTokens(5, random), 1, true);
        driver.workUntil(() -> brief.finished != null);

        // Its token goes out as the step after its own is sent.
        assertThat(driver.ring.stepRows).hasSizeLessThanOrEqualTo(sent + 2);
        assertThat(driver.ring.stepRows.get(sent)).isEqualTo(PromptPace.FEWEST_ROWS);
        driver.drain();
    }

    @Test
    void aLongPromptEndsAmidEndlessShorterOnes() throws IOException {
        ModelledDriver driver = driver(8000, 1);
        Asked longest = driver.ask(randomTokens(1500, random), 1, true);

        for (int step = 0; longest.finished == null; step++) {
            assertThat(step)
                    .isLessThanOrEqualTo(StepPlanner.OLDEST_LEADS_EVERY * Math.ceilDiv(1500, ChunkSizes.CPU.largest()));
            driver.ask(randomTokens(300, random), 1, true);
            driver.work();
        }
        assertThat(driver.asked).filteredOn(request -> request.finished != null).hasSizeGreaterThan(5);
    }

    @Test
    void aShortPromptPassesOneThatWaitsForCellsButCannotKeepItWaiting() throws IOException {
        ModelledDriver driver = driver(2000, 1);
        Asked running = driver.ask(randomTokens(1200, random), 30, true);
        Asked blocked = driver.ask(randomTokens(1950, random), 1, true);
        Asked brief = driver.ask(randomTokens(5, random), 3, true);

        driver.workUntil(() -> brief.finished != null);
        assertThat(running.finished).isNull();
        for (int step = 0; blocked.finished == null; step++) {
            assertThat(step).isLessThan(100);
            driver.ask(randomTokens(5, random), 3, true);
            driver.work();
        }
    }

    @ParameterizedTest
    @CsvSource({"10, 1", "10, 10", "100, 8", "400, 30", "50, 100"})
    void anAnswersGapsKeepToTheStatedLimitWhileAPromptIsRead(long plainMillis, long rowMillis) throws IOException {
        ModelledDriver driver = driver(4000, 1);
        driver.ring.stepNanos = rows -> MILLISECOND * (plainMillis + rowMillis * (rows - 1));
        Asked answer = driver.ask(randomTokens(5, random), 2000, true);
        driver.workUntil(() -> answer.text.size() > 8);
        driver.ring.stepRows.clear();

        Asked prompt = driver.ask(randomTokens(1000, random), 1, true);
        driver.workUntil(() -> prompt.finished != null);

        long limit = Math.max(Math.max(250, 2 * plainMillis), PromptPace.FEWEST_ROWS * rowMillis);
        long longest = (Collections.max(driver.ring.stepRows) - 1) * rowMillis;
        assertThat(longest).isBetween(Math.min(limit / 2, ChunkSizes.CPU.efficient() * rowMillis), limit);
    }

    @Test
    void aForecastCountsWhatIsCachedAndWhatWouldBeReadFirst() throws IOException {
        ModelledDriver driver = driver(4000, 1);
        driver.ring.stepNanos = rows -> 10 * MILLISECOND * rows;
        List<Integer> first = randomTokens(2000, random);
        driver.ask(first, 1, true);
        driver.work();

        Forecast sharing = driver.scheduler.forecast(first.subList(0, 1500), CacheScope.SHARED);
        Forecast longer = driver.scheduler.forecast(Collections.nCopies(1900, 301), CacheScope.SHARED);
        Forecast brief = driver.scheduler.forecast(List.of(301, 301, 301), CacheScope.SHARED);

        assertThat(sharing).isEqualTo(new Forecast(1500, 1500 - 256, 0.01, 0, 1));
        assertThat(longer).isEqualTo(new Forecast(0, 2000 - 256, 0.01, 0, 1));
        assertThat(brief.tokensAhead()).isEqualTo(256 + 1);
    }
}
