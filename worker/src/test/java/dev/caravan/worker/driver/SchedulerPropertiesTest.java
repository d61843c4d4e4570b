package dev.caravan.worker.driver;

import static dev.caravan.worker.driver.ModelledDriver.randomTokens;
import static org.assertj.core.api.Assertions.assertThat;

import dev.caravan.worker.cache.Keeping;
import dev.caravan.worker.cache.Rewinding;
import dev.caravan.worker.driver.ModelledDriver.Asked;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.Random;
import java.util.stream.Stream;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.Arguments;
import org.junit.jupiter.params.provider.MethodSource;

/** Seeded histories of requests in a cache that is too small for them. Every token must be the one that its text gives. */
class SchedulerPropertiesTest {
    private static final int CELLS = 600;
    private static final int SEEDS = Integer.getInteger("caravan.seeds", 12);
    private static final Rewinding RECURRENT = new Rewinding(0, true);

    static Stream<Arguments> models() {
        return Stream.of(new Rewinding(0, false), new Rewinding(20, false), new Rewinding(40, false), RECURRENT)
                .flatMap(kind -> Stream.of(Arguments.of(kind, 1), Arguments.of(kind, 3)));
    }

    @ParameterizedTest
    @MethodSource("models")
    void arrivalsMissesPreemptionsAndCancellationsChangeNoAnswer(Rewinding kind, int stages) throws IOException {
        int preemptions = 0;
        int cancelledWithGuessesOut = 0;
        int cached = 0;
        int toldOfPreemptions = 0;
        int accepted = 0;
        for (int seed = 0; seed < SEEDS; seed++) {
            Random random = new Random(seed);
            ChunkSizes chunks = seed % 2 == 0 ? ChunkSizes.CPU : new ChunkSizes(4, 16);
            ModelledDriver driver = new ModelledDriver(
                    kind,
                    new DriverSettings(CELLS, 4, true, chunks),
                    stages,
                    seed % 3 > 0 ? ModelledDriver.newFolder() : null,
                    seed % 4 > 0,
                    random);
            try {
                for (int request = 0; request < 14; request++) {
                    if (request % 5 == 0) {
                        driver.spare = random.nextInt(3) == 0
                                ? Keeping.NO_SPARE_MEMORY
                                : ModelledDriver.spare(random.nextInt(2 * CELLS));
                    }
                    driver.ask(nextPrompt(driver.asked, random), 1 + random.nextInt(200), random.nextInt(8) > 0);
                    for (int calls = random.nextInt(60); calls > 0; calls--) {
                        driver.work();
                        Asked victim = driver.asked.get(random.nextInt(driver.asked.size()));
                        if (random.nextInt(victim.hasGuessesOut() ? 20 : 200) == 0) {
                            cancelledWithGuessesOut += victim.hasGuessesOut() ? 1 : 0;
                            victim.generation.cancel();
                        }
                    }
                }
                driver.drain();
            } catch (AssertionError | RuntimeException e) {
                throw new AssertionError("With the seed " + seed, e);
            }
            preemptions += driver.preemptions;
            for (Asked request : driver.asked) {
                cached += request.cached;
                toldOfPreemptions += request.tally.preemptions();
                if (request.finished != null) {
                    assertThat(request.tally.ofAllSources().accepted())
                            .isEqualTo(request.finished.acceptedDraftTokens());
                }
                accepted += request.finished == null ? 0 : request.finished.acceptedDraftTokens();
            }
        }
        assertThat(List.of(preemptions, toldOfPreemptions, cached, accepted)).allMatch(count -> count > 0);
        // A step of one stage is back before the call ends.
        assertThat(cancelledWithGuessesOut > 0).isEqualTo(stages > 1);
    }

    @ParameterizedTest
    @MethodSource("models")
    void theNextTurnStartsFromAnAnswerThatWasCancelledWithGuessesOut(Rewinding kind, int stages) throws IOException {
        for (int seed = 0; seed < SEEDS; seed++) {
            Random random = new Random(seed);
            ModelledDriver driver = new ModelledDriver(
                    kind, new DriverSettings(CELLS, 4, true, ChunkSizes.CPU), stages, null, true, random);
            Asked first = driver.ask(randomTokens(100, random), 400, true);
            driver.workUntil(() -> first.text.size() > 120 && (stages == 1 || first.hasGuessesOut()));
            first.generation.cancel();

            Asked next = driver.ask(List.copyOf(first.text), 40, true);
            driver.drain();
            assertThat(first.finished).isNull();
            assertThat(next.cached).isGreaterThanOrEqualTo(kind.needsCheckpoints() ? 92 : 120);
        }
    }

    /** An earlier text, whole or cut, and then something new. */
    private static List<Integer> nextPrompt(List<Asked> earlier, Random random) {
        List<Integer> start = earlier.isEmpty() ? List.of() : earlier.get(random.nextInt(earlier.size())).text;
        int kept = Math.min(300, random.nextBoolean() ? start.size() : random.nextInt(start.size() + 1));
        List<Integer> prompt = new ArrayList<>(start.subList(0, kept));
        prompt.addAll(randomTokens(1 + random.nextInt(random.nextBoolean() ? 4 : 150), random));
        return prompt;
    }
}
