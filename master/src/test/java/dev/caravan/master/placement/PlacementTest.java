package dev.caravan.master.placement;

import static dev.caravan.master.placement.Clusters.GIB;
import static dev.caravan.master.placement.Clusters.ids;
import static dev.caravan.master.placement.Clusters.links;
import static dev.caravan.master.placement.Clusters.model;
import static dev.caravan.master.placement.Clusters.node;
import static dev.caravan.master.placement.Clusters.state;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.model.Shard;
import dev.caravan.shared.model.Sharding;
import dev.caravan.shared.model.SplitLimits;
import dev.caravan.shared.placement.PlacementRequest;
import dev.caravan.shared.placement.Preview;
import dev.caravan.shared.state.Assignment;
import dev.caravan.shared.state.ClusterState;
import dev.caravan.shared.state.Instance;
import dev.caravan.shared.state.InstanceOptions;
import dev.caravan.shared.state.NodeInfo;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.Set;
import java.util.function.BiFunction;
import java.util.function.Function;
import java.util.function.ToLongFunction;
import java.util.stream.Collectors;
import java.util.stream.IntStream;
import net.jqwik.api.ForAll;
import net.jqwik.api.Property;
import org.junit.jupiter.api.Test;

class PlacementTest {
    private static final ModelCard FORTY_GIB = model(80, GIB / 2);

    private static Preview best(ModelCard model, Sharding sharding, int minNodes, NodeInfo... nodes) {
        return Placement.best(
                state(model, List.of(nodes)),
                Map.of(),
                new PlacementRequest(model, sharding, minNodes, Set.of(), InstanceOptions.withContext(0)),
                ids());
    }

    private static Instance instance(Preview preview) {
        assertThat(preview).isInstanceOf(Preview.Possible.class);
        return ((Preview.Possible) preview).instance();
    }

    private static Map<String, Integer> layersByNode(Instance instance) {
        return instance.assignments().stream()
                .collect(Collectors.toMap(
                        held -> held.node().value(),
                        held -> ((Shard.Pipeline) held.shard()).endLayer()
                                - ((Shard.Pipeline) held.shard()).startLayer()));
    }

    @Test
    void takesTheFewestNodesThatFit() {
        assertThat(instance(best(FORTY_GIB, Sharding.PIPELINE, 1, node("a", 24 * GIB, 1), node("b", 64 * GIB, 1)))
                        .assignments())
                .extracting(held -> held.node().value())
                .containsExactly("b");
        assertThat(instance(best(
                                FORTY_GIB,
                                Sharding.PIPELINE,
                                1,
                                node("a", 24 * GIB, 1),
                                node("b", 24 * GIB, 1),
                                node("c", 24 * GIB, 1)))
                        .assignments())
                .hasSize(2);
    }

    @Test
    void cutsBySpeedWithinMemoryAndIgnoresNoise() {
        assertThat(layersByNode(instance(
                        best(FORTY_GIB, Sharding.PIPELINE, 2, node("a", 64 * GIB, 3), node("b", 64 * GIB, 1)))))
                .isEqualTo(Map.of("a", 60, "b", 20));
        assertThat(layersByNode(instance(
                        best(FORTY_GIB, Sharding.PIPELINE, 2, node("a", 64 * GIB, 1.2), node("b", 64 * GIB, 1)))))
                .isEqualTo(Map.of("a", 40, "b", 40));
        assertThat(layersByNode(instance(
                                best(FORTY_GIB, Sharding.PIPELINE, 2, node("a", 16 * GIB, 3), node("b", 64 * GIB, 1))))
                        .get("a"))
                .isBetween(20, 24);
    }

    @Test
    void theDriverIsChargedForItsDraftAndItsProjector() {
        ModelCard small = model(8, GIB / 4);
        BiFunction<ModelCard, ModelCard, Preview.Possible> plan = (model, draft) -> (Preview.Possible) Placement.best(
                state(model, List.of(node("a", 64 * GIB, 1), node("b", 64 * GIB, 1))),
                Map.of(),
                new PlacementRequest(
                        model,
                        Sharding.PIPELINE,
                        2,
                        Set.of(),
                        InstanceOptions.withContext(4096).withDraft(draft)),
                ids());
        ToLongFunction<Preview.Possible> memory = preview -> preview.instance().assignments().stream()
                .mapToLong(Assignment::memoryBytes)
                .sum();
        Preview.Possible plain = plan.apply(FORTY_GIB, null);
        Preview.Possible drafted = plan.apply(FORTY_GIB, small);

        assertThat(memory.applyAsLong(drafted) - memory.applyAsLong(plain)).isBetween(2 * GIB, 4 * GIB);
        assertThat(((Shard.Pipeline) drafted.instance().driver().orElseThrow().shard()).startLayer())
                .isGreaterThan(40);
        assertThat(drafted.decodeRate() / plain.decodeRate()).isBetween(1.2, 2.0);
        assertThat(memory.applyAsLong(plan.apply(FORTY_GIB.withProjector(small), null)) - memory.applyAsLong(plain))
                .isEqualTo(small.storageBytes() + GIB / 2);
    }

    @Test
    void shortensTheDefaultContextToFit() {
        assertThat(instance(best(FORTY_GIB, Sharding.PIPELINE, 1, node("a", 64 * GIB, 1)))
                        .options()
                        .contextLength())
                .isEqualTo(32_768);
        assertThat(instance(best(FORTY_GIB, Sharding.PIPELINE, 1, node("a", 45 * GIB, 1)))
                        .options()
                        .contextLength())
                .isEqualTo(8192);
    }

    @Test
    void aRefusalSaysNeededAndFreeNodeByNode() {
        assertThat(((Preview.Impossible)
                                best(FORTY_GIB, Sharding.PIPELINE, 1, node("a", 16 * GIB, 1), node("b", 8 * GIB, 1)))
                        .reason())
                .contains(
                        "does not fit on 2 nodes",
                        "a needs 29.0 GiB and has 16.0 GiB free",
                        "b needs 14.1 GiB and has 8.0 GiB free");
    }

    @Test
    void aModelWithoutARuleIsRefusedWithTheReason() {
        ModelCard whole =
                model(80, GIB / 2, new SplitLimits.Pipeline(List.of(), List.of(), "its layers share a cache"));
        assertThat(((Preview.Impossible)
                                best(whole, Sharding.PIPELINE, 1, node("a", 30 * GIB, 1), node("b", 30 * GIB, 1)))
                        .reason())
                .contains("does not fit on one node", "its layers share a cache");
    }

    @Test
    void tensorComesFirstOnlyOnAFastLink() {
        List<NodeInfo> nodes = List.of(node("a", 32 * GIB, 1), node("b", 32 * GIB, 1));
        Function<Double, Sharding> first = roundTrip -> Placement.previews(
                        state(FORTY_GIB, nodes), links(nodes, roundTrip, 1e9), PlacementRequest.of(FORTY_GIB), ids())
                .getFirst()
                .sharding();
        assertThat(first.apply(0.0002)).isEqualTo(Sharding.TENSOR);
        assertThat(first.apply(0.005)).isEqualTo(Sharding.PIPELINE);
    }

    @Test
    void anInstanceMovesToFewerNodesOrWaitsAndSaysWhy() {
        NodeInfo large = node("a", 64 * GIB, 1);
        NodeInfo small = node("b", 32 * GIB, 1);
        Instance split = instance(best(FORTY_GIB, Sharding.TENSOR, 2, large, small));
        assertThat(Placement.replace(state(FORTY_GIB, List.of(large), split), split, Map.of())
                        .assignments())
                .extracting(Assignment::shard)
                .containsExactly(new Shard.Pipeline(0, 1, 0, 80));
        Instance waiting = Placement.replace(state(FORTY_GIB, List.of(small), split), split, Map.of());
        assertThat(waiting.assignments()).isEmpty();
        assertThat(waiting.waitingReason()).contains("b needs", "32.0 GiB free");
    }

    @Test
    void editedCutsMustFollowTheRules() {
        ModelCard periodic = model(12, GIB, new SplitLimits.Pipeline(List.of(2, 4, 8), List.of(10), null));
        Function<List<Integer>, List<Shard>> cut =
                at -> List.of(new Shard.Pipeline(0, 2, 0, at.get(0)), new Shard.Pipeline(1, 2, at.get(1), at.get(2)));
        Validation.checkShards(periodic, cut.apply(List.of(4, 4, 12)));
        assertThatThrownBy(() -> Validation.checkShards(periodic, cut.apply(List.of(5, 5, 12))))
                .hasMessageContaining("cannot be cut at layer 5");
        assertThatThrownBy(() -> Validation.checkShards(periodic, cut.apply(List.of(4, 8, 12))))
                .hasMessageContaining("must start at layer 4");
        assertThatThrownBy(() -> Validation.checkShards(periodic, cut.apply(List.of(4, 4, 11))))
                .hasMessageContaining("must end at layer 12");
        assertThatThrownBy(() -> Validation.checkShards(periodic, cut.apply(List.of(2, 2, 12))))
                .hasMessageContaining("stage of 10 layers");
    }

    @Property(seed = "3101", tries = 200)
    void everyPreviewIsValidAndMoreMemoryNeverHurts(@ForAll long seed) {
        Random random = new Random(seed);
        int layers = 2 + random.nextInt(60);
        ModelCard model = model(
                layers,
                GIB / 4,
                new SplitLimits.Pipeline(
                        IntStream.range(1, layers)
                                .filter(_ -> random.nextInt(3) > 0)
                                .boxed()
                                .toList(),
                        List.of(1 + random.nextInt(layers)),
                        null));
        List<NodeInfo> nodes = IntStream.rangeClosed(0, random.nextInt(6))
                .mapToObj(i -> node("n" + i, random.nextLong(16 * GIB), 0.2 + random.nextDouble()))
                .toList();
        ClusterState state = state(model, nodes);
        List<Preview> previews = Placement.previews(state, Map.of(), PlacementRequest.of(model), ids());
        assertThat(previews).hasSize(2 * nodes.size());
        for (Preview preview : previews) {
            if (preview instanceof Preview.Possible possible) {
                Placement.validate(state, possible.instance(), List.of());
                assertThat(possible.decodeRate()).isFinite().isPositive();
            }
        }
        List<NodeInfo> roomier =
                nodes.stream().map(node -> node(node.name(), 100 * GIB, 1)).toList();
        assertThat(Placement.previews(state(model, roomier), Map.of(), PlacementRequest.of(model), ids())
                        .getFirst()
                        .nodeCount())
                .isOne();
    }
}
