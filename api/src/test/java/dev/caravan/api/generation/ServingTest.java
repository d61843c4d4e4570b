package dev.caravan.api.generation;

import static dev.caravan.api.generation.FakeNode.MODEL;
import static dev.caravan.api.generation.FakeNode.OPTIONS;
import static dev.caravan.api.generation.FakeNode.assertFails;
import static dev.caravan.api.generation.FakeNode.card;
import static java.time.Duration.ofMillis;
import static java.time.Duration.ofSeconds;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.caravan.api.chat.Conversation;
import dev.caravan.api.chat.Message;
import dev.caravan.api.prompt.ChatFormat;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.generation.Prompt;
import dev.caravan.shared.id.InstanceId;
import dev.caravan.shared.model.KvCacheType;
import dev.caravan.shared.state.InstanceOptions;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.Future;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.EnumSource;

class ServingTest {
    private static final Duration COMEBACK =
            FakeDriver.NOTICE.plus(FakeDriver.RESTART).plus(FakeDriver.LOAD);

    private final FakeNode node = new FakeNode();
    private final FakeClock clock = node.clock;
    private final Serving serving = node.serving;
    private final Caller owner = FakeNode.caller(true);
    private final Caller guest = FakeNode.caller(false);

    /** When each try began. */
    private final List<Duration> tries = new ArrayList<>();

    private String ask(Caller caller) throws InterruptedException {
        return ask(caller, 0, () -> {});
    }

    /** Makes a call, with a mishap just before each of the first tries. Gives the instance that answered. */
    private String ask(Caller caller, int mishaps, Runnable mishap) throws InterruptedException {
        return serving.withEngine("model", caller, target -> {
            tries.add(clock.elapsed());
            if (tries.size() <= mishaps) {
                mishap.run();
            }
            target.engine().tokenize(Prompt.of("Hi"));
            return target.instance().id().value();
        });
    }

    private static void breakConnection() {
        throw FakeEngine.unreachable();
    }

    @Test
    void aModelIsPlacedOnDemandOnceAndEveryRequestWaitsForIt() throws Exception {
        Future<String> first = clock.start(() -> ask(owner));
        clock.sleep(ofSeconds(1));

        assertThat(ask(guest)).isEqualTo(clock.join(first));
        assertThat(node.placedOnDemand).containsExactly(MODEL.id());
        assertThat(tries).containsExactly(FakeDriver.LOAD, FakeDriver.LOAD);
    }

    @Test
    void anInferenceOnlyKeyNeitherPlacesNorUnloads() {
        node.ready("other", card("other", "file", "text"), OPTIONS);
        assertFails(403, () -> ask(guest)).hasMessageContaining("cannot place");
        assertThat(node.placedOnDemand).isEmpty();

        serving.place("model", owner);
        assertFails(403, () -> serving.unload("model", guest)).hasMessageContaining("cannot unload");
        assertThat(node.cluster.state().instances()).hasSize(2);
    }

    @Test
    void whatCannotBePlacedIsRefusedWithTheReason() {
        node.know(card("eyes", "file", "projector", "vision"));
        assertFails(400, () -> serving.place("eyes", owner)).hasMessageContaining("is a projector");
        assertFails(404, () -> serving.place("absent", owner)).hasMessageContaining("The cluster has: eyes, model.");
        node.refusal = new CaravanException(Failure.DOES_NOT_FIT, "It needs 2 GiB.");
        assertFails(400, () -> ask(owner)).isSameAs(node.refusal);
    }

    @Test
    void unloadingLeavesOtherModelsAndWhatAUserPlaced() {
        node.ready("placed");
        node.loading("automatic", MODEL, OPTIONS, true).becomeReady();
        node.loading("other", card("other", "file", "text"), OPTIONS, true).becomeReady();

        serving.unload("model", owner);

        assertThat(node.cluster.state().instances().keySet())
                .map(InstanceId::value)
                .containsExactlyInAnyOrder("placed", "other");
    }

    @Test
    void aReplicaThatSeesComesFirst() throws Exception {
        node.ready("a");
        node.ready("b", MODEL.withProjector(card("eyes", "file", "projector", "vision")), OPTIONS);

        assertThat(ask(owner)).isEqualTo("b");
    }

    @Test
    void aCrashedDriverIsNotTriedAgainUntilItIsBack() throws Exception {
        assertThat(ask(owner, 1, node.ready("a")::crash)).isEqualTo("a");
        assertThat(tries).containsExactly(Duration.ZERO, COMEBACK);
    }

    @Test
    void anotherReplicaTakesOverOnceTheStateShowsTheCrash() throws Exception {
        node.ready("b");

        assertThat(ask(owner, 1, node.ready("a")::crash)).isEqualTo("b");
        assertThat(tries).hasSize(2);
        assertThat(clock.elapsed()).isBetween(FakeDriver.NOTICE, FakeDriver.NOTICE.plusMillis(20));
    }

    @Test
    void aRestartThatWasTooQuickToSeeStillCountsAsNoticed() throws Exception {
        FakeDriver driver = node.ready("a");

        ask(owner, 1, () -> {
            clock.after(ofMillis(110), driver::becomeReady);
            breakConnection();
        });

        assertThat(tries).containsExactly(Duration.ZERO, ofMillis(120));
    }

    @Test
    void anotherPathIsTriedWithNoWait() throws Exception {
        ask(owner, 1, node.ready("a")::closeChannel);

        assertThat(tries).containsExactly(Duration.ZERO, Duration.ZERO);
    }

    @Test
    void workThatEndsThreeRunnersIsGivenUpWithTheRunnersError() {
        FakeDriver driver = node.ready("a");

        assertFails(503, () -> ask(owner, 100, driver::crash))
                .hasMessage("A runner of model failed: " + FakeDriver.CRASH);
        assertThat(tries).hasSize(3);
    }

    @Test
    void lossesThatTheStateNeverShowsGetSixTriesFourSecondsApart() {
        node.ready("a");

        assertFails(503, () -> ask(owner, 100, ServingTest::breakConnection)).hasMessageContaining("cannot be reached");
        assertThat(tries).map(Duration::toSeconds).containsExactly(0L, 4L, 8L, 12L, 16L, 20L);
    }

    @Test
    void theOnlyDriverBeingCutOffIsNamed() {
        node.ready("a").cutOff();

        assertFails(503, () -> ask(owner)).hasMessageContaining("self cannot reach");
    }

    @ParameterizedTest
    @EnumSource(names = "UNAVAILABLE", mode = EnumSource.Mode.EXCLUDE)
    void noOtherFailureIsTriedAgain(Failure failure) {
        node.ready("a");
        CaravanException refusal = new CaravanException(failure, "No.");

        assertThatThrownBy(() -> ask(owner, 1, () -> {
                    throw refusal;
                }))
                .isSameAs(refusal);
        assertThat(tries).hasSize(1);
    }

    @Test
    void cancellingEndsTheWaitForTheStateToShowALoss() {
        node.ready("a");
        clock.after(ofMillis(1005), owner.cancellation()::cancel);

        assertFails(503, () -> ask(owner, 100, ServingTest::breakConnection)).hasMessageContaining("cancelled");
        assertThat(clock.elapsed()).isEqualTo(ofMillis(1005));
    }

    @Test
    void aFormatIsKeptForEachFileAndTemplate() throws Exception {
        FakeDriver plain = node.ready("a");
        ChatFormat format = formatOf(plain);

        assertThat(formatOf(node.ready("b"))).isSameAs(format);
        assertThat(formatOf(node.ready("c", card("model", "newer file", "text"), OPTIONS)))
                .isNotSameAs(format);
        String template = "{% for m in messages %}{{ m.content }}!{% endfor %}";
        FakeDriver edited = node.ready(
                "d",
                card("edited", "file", "text"),
                new InstanceOptions(4096, 1, KvCacheType.F16, false, null, template));
        assertThat(formatOf(edited).template()).isEqualTo(template);
        assertThat(serving.countTokens("edited", guest, Conversation.of(List.of(Message.user("Hi")))))
                .isEqualTo("Hi!".length());
    }

    private ChatFormat formatOf(FakeDriver driver) {
        return serving.formatOf(new Serving.Target(driver.instance, driver.engine()));
    }

    @Test
    void aReplicaWithNoPathIsPassedOverAtOnce() throws Exception {
        node.ready("a").cutOff();
        node.ready("b");

        assertThat(ask(owner)).isEqualTo("b");
        assertThat(tries).containsExactly(Duration.ZERO);
    }

    @Test
    void aFrozenReplicaCostsOneRequestASecondAndIsTriedAgainLater() throws Exception {
        FakeDriver frozen = node.ready("a");
        node.ready("b");
        frozen.freeze();

        assertThat(List.of(ask(owner), ask(owner))).containsOnly("b");
        assertThat(tries).containsExactly(ofSeconds(1), ofSeconds(1));

        frozen.becomeReady();
        clock.sleep(ofSeconds(11));
        assertThat(ask(owner)).isEqualTo("a");
    }
}
