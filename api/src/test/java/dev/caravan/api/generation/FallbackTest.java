package dev.caravan.api.generation;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.caravan.api.http.Access;
import dev.caravan.api.http.ApiError;
import dev.caravan.api.http.Cancellation;
import dev.caravan.api.http.KeyHolder;
import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.state.Fallback;
import java.time.Duration;
import java.util.Optional;
import java.util.Set;
import org.junit.jupiter.api.Test;

/** When a request is given up to a fallback that is for a wait of more than five seconds. */
class FallbackTest {
    private static final Fallback FALLBACK =
            new Fallback(new ModelId("cloud"), Set.of(Fallback.Cause.LONG_WAIT), Duration.ofSeconds(5));

    private final FakeNode node = new FakeNode();

    private String ask(String prompt) throws InterruptedException {

        Transcript answer = new Transcript();
        node.generator.generate(
                FakeNode.completing(prompt),
                new Caller(
                        "request",
                        true,
                        new Cancellation(),
                        _ -> {},
                        KeyHolder.unnamed(Access.ADMIN),
                        0,
                        null,
                        _ -> {},
                        () -> Optional.of(FALLBACK)),
                answer);
        return answer.text();
    }

    private void assertGivenUp(String prompt) {
        assertThatThrownBy(() -> ask(prompt))
                .isInstanceOfSatisfying(
                        ApiError.class, error -> assertThat(error.code()).isEqualTo("long_wait"));
    }

    @Test
    void aPromptThatWouldTakeTooLongIsNeverSentUnlessItIsCached() throws Exception {
        FakeDriver driver = node.ready("a");
        String prompt = "x".repeat(600);

        assertGivenUp(prompt);
        assertThat(driver.requests).isEmpty();
        assertThat(node.clock.elapsed()).isZero();

        driver.cache(prompt);
        assertThat(ask(prompt)).isEqualTo(FakeNode.ANSWER);
    }

    @Test
    void aSlowLoadGoesOnForTheNextRequest() throws Exception {
        assertGivenUp("Hi");
        assertThat(node.clock.elapsed()).isBetween(Duration.ofSeconds(5), Duration.ofSeconds(6));

        assertThat(ask("Hi")).isEqualTo(FakeNode.ANSWER);
        assertThat(node.placedOnDemand).hasSize(1);
    }

    @Test
    void aQueueThatIsSlowerThanPredictedIsLeft() {
        FakeDriver driver = node.ready("a");
        driver.queueTime = Duration.ofMinutes(1);

        assertGivenUp("Hi");
        assertThat(node.clock.elapsed()).isBetween(Duration.ofSeconds(5), Duration.ofSeconds(6));
        assertThat(driver.isGenerating()).isFalse();
    }

    @Test
    void anAnswerThatHasBegunStaysThroughALostRunner() throws Exception {
        node.ready("a").afterTokens(2, FakeDriver::crash);

        assertThat(ask("Hi")).isEqualTo(FakeNode.ANSWER);
        assertThat(node.clock.elapsed()).isGreaterThan(FakeDriver.LOAD);
    }
}
