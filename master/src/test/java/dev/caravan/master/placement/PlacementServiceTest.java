package dev.caravan.master.placement;

import static dev.caravan.master.placement.Clusters.GIB;
import static java.time.Duration.ofMinutes;
import static java.time.Duration.ofSeconds;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.id.CommandId;
import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.model.Shard;
import dev.caravan.shared.model.Sharding;
import dev.caravan.shared.placement.PlacementRequest;
import dev.caravan.shared.placement.Preview;
import dev.caravan.shared.state.Assignment;
import dev.caravan.shared.state.ClusterState;
import dev.caravan.shared.state.Event;
import dev.caravan.shared.state.Instance;
import dev.caravan.shared.state.InstanceOptions;
import dev.caravan.shared.state.KernelSpeeds;
import dev.caravan.shared.state.MemoryPools;
import dev.caravan.shared.state.ModelSettings;
import dev.caravan.shared.state.NodeInfo;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.Set;
import org.assertj.core.api.AbstractThrowableAssert;
import org.assertj.core.api.ThrowableAssert.ThrowingCallable;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

@SuppressWarnings("deprecation") // What was released must keep working.
class PlacementServiceTest {
    private static final NodeId A = new NodeId("a");
    private static final NodeId B = new NodeId("b");

    private final FakeControlPlane plane = new FakeControlPlane();
    private final PlacementService service = plane.newService();

    private void join(NodeId node, long gib) {
        plane.apply(new Event.NodeJoined(Clusters.node(node.value(), gib * GIB, 1)));
    }

    private ModelCard model(String name, int gib) {
        return model(name, gib, 0);
    }

    /** Its context is the shortest that placement chooses, so it is never cut. */
    private ModelCard model(String name, int gib, double expertShare) {
        return plane.addModel(name, gib, expertShare, 4096);
    }

    private Instance planOn(NodeId node, ModelCard model) {
        return service.plan(
                new PlacementRequest(model, Sharding.PIPELINE, 1, Set.of(node), InstanceOptions.withContext(0)));
    }

    private void create(Instance instance) {
        service.create(CommandId.random(), instance);
    }

    private Instance loadOnDemand(ModelCard model, Duration lastUsedAgo) {
        service.placeOnDemand(model);
        Instance instance = instanceOf(model);
        plane.recordUse(A, instance.id(), lastUsedAgo);
        return instance;
    }

    private Instance instanceOf(ModelCard model) {
        return plane.state().instances().values().stream()
                .filter(instance -> instance.model().id().equals(model.id()))
                .findFirst()
                .orElseThrow();
    }

    private void keepAnswering(Instance instance, Duration until) {
        plane.recordUse(A, instance.id(), Duration.ZERO);
        plane.duringSleep = () -> {
            if (plane.elapsed().compareTo(until) <= 0) {
                plane.recordUse(A, instance.id(), Duration.ZERO);
            }
        };
    }

    private List<String> running() {
        return plane.state().instances().values().stream()
                .map(instance -> instance.model().id().value())
                .sorted()
                .toList();
    }

    private static Instance edited(Instance planned, NodeId node, Shard shard, long memoryBytes) {
        return Placement.with(
                planned,
                List.of(new Assignment(planned.assignments().getFirst().runner(), node, shard, memoryBytes)),
                null);
    }

    private static AbstractThrowableAssert<?, ?> assertRefused(Failure failure, ThrowingCallable call) {
        return assertThatThrownBy(call)
                .isInstanceOf(CaravanException.class)
                .hasFieldOrPropertyWithValue("failure", failure);
    }

    @Test
    void aPlanChangesNothingUntilItIsCreatedAndACommandCountsOnce() {
        join(A, 16);
        join(B, 16);
        Instance planned = service.plan(PlacementRequest.of(model("large", 20)));
        assertThat(planned.assignments()).map(Assignment::node).containsExactlyInAnyOrder(A, B);
        assertThat(running()).isEmpty();

        CommandId command = CommandId.random();
        service.create(command, planned);
        service.create(command, planned);

        assertThat(plane.state().instances().values()).singleElement().satisfies(created -> {
            assertThat(created.assignments()).isEqualTo(planned.assignments());
            assertThat(created.automatic()).isFalse();
        });
        assertRefused(Failure.CONFLICT, () -> create(planned));
    }

    @Test
    void anEditedInstanceGetsTheMemoryThatItNeedsWhateverItClaims() {
        join(A, 16);
        ModelCard model = model("model", 10);
        Instance planned = planOn(A, model);

        create(edited(planned, A, planned.assignments().getFirst().shard(), 1));

        assertThat(instanceOf(model).assignments()).isEqualTo(planned.assignments());
    }

    @Test
    void anEditedInstanceThatCannotRunIsRefusedWithTheCause() {
        join(A, 16);
        join(B, 8);
        Instance planned = service.plan(PlacementRequest.of(model("model", 10)));
        Shard whole = planned.assignments().getFirst().shard();

        assertRefused(Failure.INVALID_REQUEST, () -> create(Placement.with(planned, List.of(), null)))
                .hasMessageContaining("no shards");
        assertRefused(Failure.INVALID_REQUEST, () -> create(edited(planned, A, new Shard.Pipeline(0, 1, 0, 15), 1)))
                .hasMessageContaining("must end at layer 16");
        assertRefused(Failure.INVALID_REQUEST, () -> create(edited(planned, new NodeId("gone"), whole, 1)))
                .hasMessageContaining("gone is not in the cluster");
        assertRefused(Failure.DOES_NOT_FIT, () -> create(edited(planned, B, whole, 1)))
                .hasMessageContaining("8.0 GiB free");
        join(B, 16);
        plane.freeDisk = GIB;
        assertRefused(Failure.DOES_NOT_FIT, () -> create(edited(planned, B, whole, 1)))
                .hasMessageContaining("disk");
        assertThat(running()).isEmpty();
    }

    @Test
    void theMasterRefusesAPlanWhoseMemoryWasTakenMeanwhile() {
        join(A, 16);
        Instance first = planOn(A, model("first", 10));
        Instance second = planOn(A, model("second", 10));
        plane.beforeNextCommand = () -> create(first);

        assertRefused(Failure.DOES_NOT_FIT, () -> create(second)).hasMessageContaining("second does not fit");
        assertThat(running()).containsExactly("first");
    }

    @Test
    void previewsCountOnUnloadingOnlyIfNothingFitsAsItIs() {
        join(A, 16);
        join(B, 16);
        loadOnDemand(model("idle", 10), ofMinutes(1));
        ModelCard fitsOnBoth = model("medium", 17);
        ModelCard needsAll = model("large", 26);
        ModelCard tooLarge = model("huge", 40);
        ClusterState before = plane.state();

        assertThat(service.previews(PlacementRequest.of(fitsOnBoth)).getFirst())
                .isInstanceOfSatisfying(
                        Preview.Possible.class, preview -> Placement.validate(before, preview.instance(), List.of()));
        assertThat(service.previews(PlacementRequest.of(needsAll)).getFirst()).isInstanceOf(Preview.Possible.class);
        assertThat(service.previews(PlacementRequest.of(tooLarge))).hasOnlyElementsOfType(Preview.Impossible.class);
        assertThat(plane.state()).isSameAs(before);
    }

    @Test
    void aModelIsPlacedOnDemandOnceAndMayBeUnloadedLater() {
        join(A, 32);
        ModelCard model = model("model", 10);

        service.placeOnDemand(model);
        Instance first = instanceOf(model);
        service.placeOnDemand(model);

        assertThat(plane.state().instances().values()).containsExactly(first);
        assertThat(first.automatic()).isTrue();
    }

    @Test
    void losingTheRaceToPlaceAModelIsNoFailure() {
        join(A, 32);
        ModelCard model = model("model", 10);
        plane.beforeNextCommand = () -> plane.newService().placeOnDemand(model);

        service.placeOnDemand(model);

        assertThat(running()).containsExactly("model");
    }

    @ParameterizedTest
    @CsvSource({"32, true", "12, false"})
    void aModelOnDemandDoesWithoutItsDraftAndProjectorOnlyIfItMust(int gib, boolean keepsThem) {
        join(A, gib);
        ModelCard draft = model("draft", 2);
        ModelCard model = model("model", 10).withProjector(model("projector", 2));
        plane.apply(new Event.SettingsChanged(model.id(), new ModelSettings(List.of(), Map.of(), draft.id())));

        service.placeOnDemand(model);

        assertThat(instanceOf(model).options().draft()).isEqualTo(keepsThem ? draft : null);
        assertThat(instanceOf(model).model().projector()).isEqualTo(keepsThem ? model.projector() : null);
    }

    @Test
    void aModelThatCannotFitIsRefusedAtOnceAndUnloadsNothing() {
        join(A, 16);
        keepAnswering(loadOnDemand(model("busy", 10), Duration.ZERO), ofMinutes(10));

        assertRefused(Failure.DOES_NOT_FIT, () -> service.placeOnDemand(model("huge", 20)))
                .hasMessageContaining("huge");
        assertThat(running()).containsExactly("busy");
        assertThat(plane.elapsed()).isZero();
    }

    @Test
    void whatAUserPlacedIsNeverUnloaded() {
        join(A, 16);
        create(planOn(A, model("pinned", 10)));

        assertRefused(Failure.DOES_NOT_FIT, () -> service.placeOnDemand(model("other", 10)));
        assertThat(running()).containsExactly("pinned");
    }

    @Test
    void onlyAsManyIdleModelsGoAsMustTheLeastRecentlyUsedFirst() {
        join(A, 36);
        loadOnDemand(model("one", 10), ofMinutes(2));
        loadOnDemand(model("two", 10), ofMinutes(3));
        loadOnDemand(model("three", 10), ofMinutes(1));

        loadOnDemand(model("four", 10), ofSeconds(30));
        assertThat(running()).containsExactly("four", "one", "three");

        service.placeOnDemand(model("double", 20));
        assertThat(running()).containsExactly("double", "four");
        assertThat(plane.elapsed()).isZero();
    }

    @Test
    void aUseThroughAnyNodeCounts() {
        join(A, 24);
        join(B, 1);
        plane.recordUse(B, loadOnDemand(model("one", 10), ofMinutes(9)).id(), ofMinutes(1));
        loadOnDemand(model("two", 10), ofMinutes(5));

        service.placeOnDemand(model("three", 10));

        assertThat(running()).containsExactly("one", "three");
    }

    @Test
    void anIdleModelOnAnotherNodeStays() {
        join(A, 16);
        loadOnDemand(model("onA", 10), ofMinutes(9));
        join(B, 16);
        loadOnDemand(model("onB", 10), ofMinutes(1));

        create(planOn(B, model("wanted", 10)));

        assertThat(running()).containsExactly("onA", "wanted");
    }

    @Test
    void aFreeNodeIsUsedBeforeAnIdleModelIsUnloaded() {
        join(A, 16);
        loadOnDemand(model("idle", 10), ofMinutes(9));
        plane.apply(new Event.NodeJoined(Clusters.node("slow", 16 * GIB, 0.1)));

        service.placeOnDemand(model("wanted", 10));

        assertThat(running()).containsExactly("idle", "wanted");
    }

    @Test
    void anIdleModelGoesBeforeExpertsAreLeftOnTheCpu() {
        MemoryPools pools =
                new MemoryPools(new MemoryPools.Pool("gpu", 16 * GIB), new MemoryPools.Pool("ram", 64 * GIB));
        NodeInfo.Hardware gpu = new NodeInfo.Hardware(
                "",
                "",
                "CUDA0",
                16 * GIB,
                800e9,
                16e12,
                pools,
                new KernelSpeeds(Map.of(), 0, 0, 50e9),
                Map.of(),
                List.of());
        plane.apply(new Event.NodeJoined(new NodeInfo(A, "a", "1", List.of("127.0.0.1"), 1, 2, gpu)));
        loadOnDemand(model("idle", 8), ofMinutes(1));
        ModelCard mixture = model("mixture", 12, 0.9);
        assertThat(Placement.best(plane.state(), plane.latest(), PlacementRequest.of(mixture), Clusters.ids()))
                .as("beside the idle model")
                .matches(Placement::offloads);

        assertThat(service.previews(PlacementRequest.of(mixture))).noneMatch(Placement::offloads);
        assertThat(planOn(A, mixture).keepsExpertsOnCpu()).isFalse();
        service.placeOnDemand(mixture);

        assertThat(running()).containsExactly("mixture");
        assertThat(instanceOf(mixture).keepsExpertsOnCpu()).isFalse();
    }

    @Test
    void aModelThatIsAnsweringIsUnloadedOnlyOnceItHasFinished() {
        join(A, 16);
        keepAnswering(loadOnDemand(model("busy", 10), Duration.ZERO), ofSeconds(60));

        service.placeOnDemand(model("wanted", 10));

        assertThat(running()).containsExactly("wanted");
        assertThat(plane.elapsed()).isBetween(ofSeconds(60), ofSeconds(70));
    }

    @Test
    void oneEndlessAnswerIsNotWaitedForWithoutEnd() {
        join(A, 16);
        keepAnswering(loadOnDemand(model("busy", 10), Duration.ZERO), Duration.ofDays(1));

        assertRefused(Failure.OVERLOADED, () -> service.placeOnDemand(model("wanted", 10)))
                .hasMessageContaining("still answering");
        assertThat(running()).containsExactly("busy");
        assertThat(plane.elapsed()).isGreaterThanOrEqualTo(ofMinutes(2));
    }

    @Test
    void aRequestThatWaitsForMemoryGoesOnOnceAnotherHasPlacedItsModel() {
        join(A, 16);
        Instance busy = loadOnDemand(model("busy", 10), Duration.ZERO);
        ModelCard wanted = model("wanted", 10);
        plane.duringSleep = () -> {
            plane.apply(new Event.InstanceDeleted(busy.id()));
            keepAnswering(loadOnDemand(wanted, Duration.ZERO), ofMinutes(10));
        };

        service.placeOnDemand(wanted);

        assertThat(running()).containsExactly("wanted");
        assertThat(plane.elapsed()).isLessThan(ofSeconds(1));
    }

    @Test
    void anInterruptEndsTheWaitAndIsKept() {
        join(A, 16);
        loadOnDemand(model("busy", 10), Duration.ZERO);
        plane.duringSleep = Thread.currentThread()::interrupt;

        assertRefused(Failure.UNAVAILABLE, () -> service.placeOnDemand(model("wanted", 10)));
        assertThat(Thread.interrupted()).isTrue();
    }
}
