package dev.caravan.master.placement;

import static dev.caravan.master.placement.Clusters.GIB;
import static dev.caravan.master.placement.Clusters.ids;
import static dev.caravan.master.placement.Clusters.model;
import static dev.caravan.master.placement.Clusters.node;
import static dev.caravan.master.placement.Clusters.state;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.assertj.core.api.Assertions.within;
import static org.assertj.core.api.Assertions.withinPercentage;

import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.model.ModelCosts;
import dev.caravan.shared.model.Shard;
import dev.caravan.shared.model.Sharding;
import dev.caravan.shared.placement.FreeMemory;
import dev.caravan.shared.placement.PlacementRequest;
import dev.caravan.shared.placement.Preview;
import dev.caravan.shared.state.Assignment;
import dev.caravan.shared.state.ClusterState;
import dev.caravan.shared.state.Download;
import dev.caravan.shared.state.Event;
import dev.caravan.shared.state.Instance;
import dev.caravan.shared.state.InstanceOptions;
import dev.caravan.shared.state.KernelSpeeds;
import dev.caravan.shared.state.MemoryPools;
import dev.caravan.shared.state.NodeInfo;
import dev.caravan.shared.state.Transitions;
import dev.caravan.shared.telemetry.Achieved;
import dev.caravan.shared.telemetry.NodeTelemetry;
import java.util.Collections;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.function.Function;
import java.util.function.IntFunction;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** Placement where devices fail their proofs, memory is shared or in two parts, disks are full and links are broken. */
class RealMachinesPlacementTest {
    private static final ModelCard DENSE = model(80, GIB / 2);

    /** 40 layers of 1 GiB, of which 15 parts in 16 are experts, and a token reads an eighth of those. */
    private static final ModelCard MIXTURE = withCosts(
            model(40, GIB),
            new ModelCosts(
                    Collections.nCopies(
                            40, new ModelCosts.Layer(GIB, GIB / 16 + 15 * GIB / 128, 512, 0, 0, 15 * GIB / 16)),
                    GIB / 4,
                    GIB / 4,
                    false,
                    64,
                    8192,
                    Map.of(),
                    "",
                    ModelCosts.Extras.NONE));

    private final Map<NodeId, NodeTelemetry> telemetry = new HashMap<>();

    @Test
    void aShardingThatFailedItsProofIsNotPlacedOnThatNode() {
        NodeInfo faulty = with(
                node("a", 64 * GIB, 3),
                MemoryPools.UNKNOWN,
                KernelSpeeds.UNKNOWN,
                Map.of(Sharding.TENSOR, "Its sums are wrong."));
        ClusterState state = state(DENSE, List.of(faulty, node("b", 64 * GIB, 1), node("c", 64 * GIB, 1)));

        assertThat(nodesOf(placed(state, DENSE, Sharding.TENSOR, 2))).containsExactly("b", "c");
        assertThat(nodesOf(placed(state, DENSE, Sharding.PIPELINE, 3))).contains("a");
        assertThat(refusal(state, DENSE, Sharding.TENSOR, 3)).contains("a: Its sums are wrong.");
        Instance byHand = placed(
                state(DENSE, List.of(node("a", 64 * GIB, 1), node("b", 64 * GIB, 1))), DENSE, Sharding.TENSOR, 2);
        assertThatThrownBy(() -> Placement.validate(state, byHand, List.of()))
                .hasMessageContaining("Its sums are wrong.");
    }

    @Test
    void nodesOnOneMachineShareItsMemory() {
        Function<Long, List<NodeInfo>> twins = gib -> Stream.of("a", "b")
                .map(name -> with(
                        node(name, gib * GIB, 1),
                        new MemoryPools(new MemoryPools.Pool("mac", gib * GIB), MemoryPools.Pool.NONE),
                        KernelSpeeds.UNKNOWN,
                        Map.of()))
                .toList();
        assertThat(refusal(state(DENSE, twins.apply(32L)), DENSE, Sharding.PIPELINE, 1))
                .contains("has 16.0 GiB free");

        Instance whole = placed(state(DENSE, twins.apply(64L)), DENSE, Sharding.PIPELINE, 1);
        assertThat(nodesOf(whole)).containsExactly("a");
        ClusterState taken = state(DENSE, twins.apply(64L), whole);
        assertThat(refusal(taken, DENSE, Sharding.PIPELINE, 1)).contains("does not fit");
        assertThat(new FreeMemory(taken)
                        .offers().values().stream().mapToLong(Long::longValue).sum())
                .isEqualTo(64 * GIB);
    }

    @ParameterizedTest
    @CsvSource({"PIPELINE, 1", "PIPELINE, 2", "TENSOR, 2"})
    void asFewExpertsAsWillDoGoToTheCpu(Sharding sharding, int count) {
        ClusterState state = state(
                MIXTURE,
                IntStream.range(0, count).mapToObj(i -> gpu("g" + i, 12, 64)).toList());
        Instance instance = placed(state, MIXTURE, sharding, count);

        Placement.validate(state, instance, List.of());
        assertThat(instance.assignments()).allSatisfy(held -> {
            assertThat(held.memoryBytes()).isBetween(11 * GIB, 12 * GIB);
            assertThat(held.cpuExperts().bytes())
                    .isCloseTo(
                            15 * GIB * held.cpuExperts().layers() / 16 / (sharding == Sharding.TENSOR ? 2 : 1),
                            withinPercentage(1));
        });
    }

    @Test
    void expertsStayOnGpusIfMoreNodesMakeThatPossibleAndTheTwoMemoriesAreCountedApart() {
        ClusterState two = state(MIXTURE, List.of(gpu("a", 24, 64), gpu("b", 24, 64)));
        assertThat(placed(two, MIXTURE, Sharding.PIPELINE, 1).keepsExpertsOnCpu())
                .isFalse();
        List<Preview> previews = Placement.previews(two, telemetry, request(MIXTURE, Sharding.PIPELINE, 1), ids());
        assertThat(previews).extracting(Preview::nodeCount).containsExactly(2, 2, 1, 1);
        assertThat(((Preview.Possible) previews.get(2)).decodeRate())
                .isLessThan(((Preview.Possible) previews.get(0)).decodeRate() / 2);

        assertThat(refusal(state(MIXTURE, List.of(gpu("a", 12, 16))), MIXTURE, Sharding.PIPELINE, 1))
                .contains("12.0 GiB free, and 16.0 GiB for experts");
        assertThat(refusal(state(MIXTURE, List.of(gpu("a", 2, 500))), MIXTURE, Sharding.PIPELINE, 1))
                .contains("does not fit");
        assertThat(refusal(state(DENSE, List.of(gpu("a", 12, 500))), DENSE, Sharding.PIPELINE, 1))
                .contains("does not fit");
    }

    @Test
    void aFilesOwnTypesAndADevicesStopsCount() {
        ModelCosts costs = DENSE.costs();
        ModelCard slow = withCosts(
                DENSE,
                new ModelCosts(
                        costs.layers(),
                        costs.embeddingBytes(),
                        costs.outputBytes(),
                        false,
                        64,
                        costs.feedForwardWidth(),
                        Map.of("Q4_1", 1.0),
                        "Q4_1"));
        KernelSpeeds kernels = new KernelSpeeds(Map.of("Q4_1", new KernelSpeeds.Cost(2, 5)), 1e-3, 0, 0);
        List<NodeInfo> plain = List.of(node("a", 64 * GIB, 1), node("b", 64 * GIB, 1));
        List<NodeInfo> timed = plain.stream()
                .map(node -> with(node, MemoryPools.UNKNOWN, kernels, Map.of()))
                .toList();

        Preview.Possible usual = possible(state(DENSE, timed), DENSE, Sharding.PIPELINE, 1);
        Preview.Possible slower = possible(state(slow, timed), slow, Sharding.PIPELINE, 1);
        assertThat(usual.promptRate() / slower.promptRate()).isCloseTo(5, within(0.01));
        assertThat(usual.decodeRate() / slower.decodeRate()).isCloseTo(2, within(0.01));
        assertThat(1 / possible(state(DENSE, timed), DENSE, Sharding.TENSOR, 2).decodeRate()
                        - 1
                                / possible(state(DENSE, plain), DENSE, Sharding.TENSOR, 2)
                                        .decodeRate())
                .isCloseTo(160 * 1e-3, within(1e-6));
    }

    @Test
    void whatWasAchievedOutweighsTheProbeAndTheLinksMeasurement() {
        List<NodeInfo> nodes = List.of(node("a", 32 * GIB, 0.05), node("b", 32 * GIB, 0.05));
        ClusterState state = state(DENSE, nodes);
        telemetry.putAll(Clusters.links(nodes, 0.2, 1e7));
        assertThat(Placement.previews(state, telemetry, request(DENSE, Sharding.PIPELINE, 1), ids())
                        .getFirst()
                        .sharding())
                .isEqualTo(Sharding.PIPELINE);

        for (int i = 0; i < 2; i++) {
            var exchange = new Achieved.Exchange("127.0.0.1", i == 0 ? 1e-4 : 5e-3, 2, 8192 * Float.BYTES);
            var achieved = new Achieved(
                    new Achieved.Rates(100e9, 0),
                    Map.of(),
                    Map.of(nodes.get(1 - i).id(), exchange));
            report(nodes.get(i).name(), 0, telemetry.get(nodes.get(i).id()).links(), achieved);
        }
        Preview.Possible first =
                (Preview.Possible) Placement.previews(state, telemetry, request(DENSE, Sharding.PIPELINE, 1), ids())
                        .getFirst();
        assertThat(first.sharding()).isEqualTo(Sharding.TENSOR);
        assertThat(1 / first.decodeRate()).isCloseTo(40.5 * GIB / 2 / 100e9 + 162 * 1e-4, withinPercentage(1));
    }

    @Test
    void diskCountsAsMemoryDoes() {
        ClusterState state =
                state(DENSE, List.of(node("a", 30 * GIB, 1), node("b", 64 * GIB, 3), node("c", 30 * GIB, 1)));
        report("b", 1, Map.of(), Achieved.NOTHING);
        assertThat(nodesOf(placed(state, DENSE, Sharding.PIPELINE, 1))).containsExactlyInAnyOrder("a", "c");
        assertThat(nodesOf(placed(state, DENSE, Sharding.TENSOR, 2))).containsExactlyInAnyOrder("a", "c");
        assertThat(refusal(state, DENSE, Sharding.PIPELINE, 3)).containsPattern("b needs .* of disk and has 1 B free");

        ClusterState onItsHolder = state(DENSE, List.of(node("b", 64 * GIB, 1)));
        assertThat(nodesOf(placed(onItsHolder, DENSE, Sharding.PIPELINE, 1))).containsExactly("b");
    }

    @Test
    void twoThatCannotReachEachOtherArePlannedAroundOrNamed() {
        List<NodeInfo> nodes = List.of(node("a", 30 * GIB, 1), node("b", 30 * GIB, 1), node("c", 30 * GIB, 1));
        Instance before = placed(state(DENSE, nodes), DENSE, Sharding.PIPELINE, 2);
        assertThat(nodesOf(before)).containsExactlyInAnyOrder("a", "b");

        report("a", 0, Map.of(new NodeId("b"), List.of()), Achieved.NOTHING);
        assertThat(placed(state(DENSE, nodes), DENSE, Sharding.PIPELINE, 2)
                        .driver()
                        .orElseThrow()
                        .node()
                        .value())
                .isEqualTo("c");
        assertThat(refusal(state(DENSE, nodes), DENSE, Sharding.PIPELINE, 3))
                .contains("a and b cannot reach each other.");
        Instance moved = Placement.replace(state(DENSE, nodes, before), before, telemetry);
        assertThat(nodesOf(moved)).contains("c").hasSize(2);
        assertThat(shardsOf(moved)).isEqualTo(shardsOf(before));
    }

    @Test
    void cutsThatTheNodesHoldAreKeptUnlessTheyAreMuchSlower() {
        List<NodeInfo> nodes = List.of(node("a", 64 * GIB, 1), node("b", 64 * GIB, 1));
        IntFunction<List<Shard>> cutAt =
                layer -> List.of(new Shard.Pipeline(0, 2, 0, layer), new Shard.Pipeline(1, 2, layer, 80));
        IntFunction<ClusterState> holding = layer -> Transitions.apply(
                state(DENSE, nodes),
                1,
                2,
                cutAt.apply(layer).stream()
                        .<Event>map(shard -> new Event.DownloadChanged(new Download(
                                nodes.get(shard.rank()).id(), DENSE.id(), shard, Download.Phase.COMPLETED, null)))
                        .toList());

        assertThat(shardsOf(placed(holding.apply(43), DENSE, Sharding.PIPELINE, 2)))
                .isEqualTo(cutAt.apply(43));
        assertThat(shardsOf(placed(holding.apply(60), DENSE, Sharding.PIPELINE, 2)))
                .isEqualTo(cutAt.apply(40));
    }

    private void report(String node, long freeDisk, Map<NodeId, List<NodeTelemetry.Link>> links, Achieved achieved) {
        telemetry.put(
                new NodeId(node),
                new NodeTelemetry(
                        0,
                        0,
                        freeDisk == 0 ? 0 : 500 * GIB,
                        freeDisk,
                        0,
                        links,
                        List.of(),
                        Map.of(),
                        Map.of(),
                        achieved,
                        List.of()));
    }

    private static PlacementRequest request(ModelCard model, Sharding sharding, int nodes) {
        return new PlacementRequest(model, sharding, nodes, Set.of(), InstanceOptions.withContext(4096));
    }

    private Preview.Possible possible(ClusterState state, ModelCard model, Sharding sharding, int nodes) {
        Preview preview = Placement.best(state, telemetry, request(model, sharding, nodes), ids());
        assertThat(preview).isInstanceOf(Preview.Possible.class);
        return (Preview.Possible) preview;
    }

    private Instance placed(ClusterState state, ModelCard model, Sharding sharding, int nodes) {
        return possible(state, model, sharding, nodes).instance();
    }

    private String refusal(ClusterState state, ModelCard model, Sharding sharding, int nodes) {
        return ((Preview.Impossible) Placement.best(state, telemetry, request(model, sharding, nodes), ids())).reason();
    }

    private static List<String> nodesOf(Instance instance) {
        return instance.assignments().stream().map(held -> held.node().value()).toList();
    }

    private static List<Shard> shardsOf(Instance instance) {
        return instance.assignments().stream().map(Assignment::shard).toList();
    }

    private static NodeInfo gpu(String name, long ownGib, long hostGib) {
        return with(
                node(name, ownGib * GIB, 8),
                new MemoryPools(
                        new MemoryPools.Pool(name + "/gpu", ownGib * GIB),
                        new MemoryPools.Pool(name + "/ram", hostGib * GIB)),
                new KernelSpeeds(Map.of(), 0, 0, 50e9),
                Map.of());
    }

    private static NodeInfo with(
            NodeInfo node, MemoryPools pools, KernelSpeeds kernels, Map<Sharding, String> refused) {
        NodeInfo.Hardware was = node.hardware();
        return new NodeInfo(
                node.id(),
                node.name(),
                "1",
                node.addresses(),
                1,
                2,
                new NodeInfo.Hardware(
                        "",
                        "",
                        "",
                        was.usableMemoryBytes(),
                        was.decodeBytesPerSecond(),
                        was.promptBytesPerSecond(),
                        pools,
                        kernels,
                        refused,
                        List.of()));
    }

    private static ModelCard withCosts(ModelCard card, ModelCosts costs) {
        return new ModelCard(
                card.id(),
                "g",
                "llama",
                "",
                card.storageBytes(),
                card.layerCount(),
                card.hiddenSize(),
                card.vocabularySize(),
                card.contextLength(),
                card.capabilities(),
                costs,
                card.splitLimits());
    }
}
