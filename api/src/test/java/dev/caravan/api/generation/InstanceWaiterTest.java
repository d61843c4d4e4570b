package dev.caravan.api.generation;

import static dev.caravan.api.generation.FakeNode.MODEL;
import static dev.caravan.api.generation.FakeNode.OPTIONS;
import static dev.caravan.api.generation.FakeNode.assertFails;
import static java.time.Duration.ofHours;
import static java.time.Duration.ofMillis;
import static java.time.Duration.ofSeconds;
import static org.assertj.core.api.Assertions.assertThat;

import dev.caravan.api.http.Cancellation;
import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.id.RunnerId;
import dev.caravan.shared.model.Shard;
import dev.caravan.shared.state.Assignment;
import dev.caravan.shared.state.Displacement;
import dev.caravan.shared.state.Event;
import dev.caravan.shared.state.Instance;
import dev.caravan.shared.state.RunnerStatus;
import java.util.List;
import java.util.function.Predicate;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;

class InstanceWaiterTest {
    private final FakeNode node = new FakeNode();
    private final FakeClock clock = node.clock;
    private final Cancellation cancellation = new Cancellation();
    private final int listenersBefore = node.cluster.listenerCount();
    private Predicate<Instance> willDo = _ -> true;

    private List<String> awaitReady() throws InterruptedException {
        return new InstanceWaiter(node.cluster, clock)
                .awaitReady(MODEL.id(), willDo, cancellation, () -> {}).stream()
                        .map(instance -> instance.id().value())
                        .toList();
    }

    private void failAt(int second, FakeDriver driver) {
        clock.after(ofSeconds(second), () -> driver.report(RunnerStatus.failed("Failure at " + second + ".", false)));
        clock.after(ofSeconds(second + 2), driver::startLoading);
    }

    private void loseNodes(FakeDriver driver) {
        node.cluster.apply(
                new Event.InstancePlaced(driver.instance.placedAs(List.of(), "It needs 2 GiB.", Displacement.NONE)));
    }

    @AfterEach
    void noListenerIsLeftBehind() {
        assertThat(node.cluster.listenerCount()).isEqualTo(listenersBefore);
    }

    @Test
    void theReadyInstancesThatWillDoAreGivenAtOnceInOrder() throws Exception {
        List.of("d", "b", "unfit", "c").forEach(node::ready);
        node.loading("a");
        node.ready("other", FakeNode.card("other", "file", "text"), OPTIONS);
        willDo = instance -> !instance.id().value().equals("unfit");

        assertThat(awaitReady()).containsExactly("b", "c", "d");
        assertThat(clock.elapsed()).isZero();
    }

    @Test
    void theWaitEndsTheMomentThatAnInstanceIsReady() throws Exception {
        clock.after(ofMillis(600_250), node.loading("a")::becomeReady);

        assertThat(awaitReady()).containsExactly("a");
        assertThat(clock.elapsed()).isEqualTo(ofMillis(600_250));
    }

    @Test
    void aLoadGetsAnHour() {
        node.loading("a");

        assertFails(503, this::awaitReady).hasMessage("model was not ready within an hour.");
        assertThat(clock.elapsed()).isEqualTo(ofHours(1));
    }

    @Test
    void cancellingEndsTheWaitAtOnce() {
        node.loading("a");
        clock.after(ofMillis(2250), cancellation::cancel);

        assertFails(503, this::awaitReady).hasMessageContaining("cancelled");
        assertThat(clock.elapsed()).isEqualTo(ofMillis(2250));
    }

    @Test
    void aDeletedInstanceIsNotWaitedFor() {
        FakeDriver driver = node.loading("a");
        clock.after(ofMillis(2250), () -> node.cluster.apply(new Event.InstanceDeleted(driver.instance.id())));

        assertFails(503, this::awaitReady).hasMessage("The instance of model was deleted.");
        assertThat(clock.elapsed()).isEqualTo(ofMillis(2250));
    }

    @Test
    void anInstanceWithNoNodesIsRefusedWithItsReason() {
        loseNodes(node.ready("a"));

        assertFails(503, this::awaitReady).hasMessageContainingAll("waiting for nodes", "It needs 2 GiB.");
        assertThat(clock.elapsed()).isZero();
    }

    @Test
    void aLoadingReplicaIsWaitedForThoughAnotherHasNoNodes() throws Exception {
        loseNodes(node.ready("a"));
        clock.after(ofSeconds(60), node.loading("b")::becomeReady);

        assertThat(awaitReady()).containsExactly("b");
    }

    @Test
    void twoFailuresThatHealAreOutlasted() throws Exception {
        FakeDriver driver = node.loading("a");
        failAt(10, driver);
        failAt(100, driver);
        clock.after(ofSeconds(200), driver::becomeReady);

        assertThat(awaitReady()).containsExactly("a");
    }

    @Test
    void theThirdFailureEndsTheWaitWithItsCause() {
        FakeDriver driver = node.loading("a");
        List.of(10, 20, 30).forEach(second -> failAt(second, driver));

        assertFails(503, this::awaitReady).hasMessage("A runner of model failed: Failure at 30.");
        assertThat(clock.elapsed()).isEqualTo(ofSeconds(30));
    }

    @Test
    void aFailureThatLastsHalfAMinuteEndsTheWaitWithTheCauseAndNotItsEffect() {
        Instance whole = node.loading("a").instance;
        List<Assignment> stages = List.of(stage(0), stage(1));
        node.cluster.apply(
                new Event.InstancePlaced(whole.placedAs(stages, null, Displacement.NONE)),
                new Event.RunnerChanged(stages.get(0).runner(), RunnerStatus.failed("The link broke.", true)),
                new Event.RunnerChanged(stages.get(1).runner(), RunnerStatus.failed("Out of memory.", false)));

        assertFails(503, this::awaitReady).hasMessage("A runner of model failed: Out of memory.");
        assertThat(clock.elapsed()).isBetween(ofSeconds(30), ofSeconds(31));
    }

    private static Assignment stage(int rank) {
        return new Assignment(
                new RunnerId("stage" + rank),
                new NodeId("node" + rank),
                new Shard.Pipeline(rank, 2, rank, rank + 1),
                1);
    }
}
