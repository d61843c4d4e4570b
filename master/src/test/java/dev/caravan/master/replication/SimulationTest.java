package dev.caravan.master.replication;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatCode;

import dev.caravan.master.log.Ledger;
import dev.caravan.master.placement.Clusters;
import dev.caravan.master.wire.StateCodec;
import dev.caravan.proto.cluster.Wire;
import dev.caravan.shared.id.InstanceId;
import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.state.Assignment;
import dev.caravan.shared.state.Command;
import dev.caravan.shared.state.Instance;
import dev.caravan.shared.state.KnownModel;
import dev.caravan.shared.state.NodeInfo;
import dev.caravan.shared.telemetry.Achieved;
import dev.caravan.shared.telemetry.NodeTelemetry;
import java.time.Instant;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.Set;
import java.util.stream.IntStream;
import java.util.stream.LongStream;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

/** The real replication code in a simulated world. */
class SimulationTest {
    private final World world = new World(new Random(1), 4);

    @BeforeEach
    void start() {
        world.regroup(1);
        world.settle(2, 30_000);
    }

    @Test
    void everyHistoryKeepsWhatWasAcknowledgedConvergesAndSparesWhatWasWhole() {
        assertThat(LongStream.range(0, 1500).parallel().map(Histories::check).sum())
                .isGreaterThan(500);
    }

    /** In the first, a master begins one epoch twice. In the second, a creation is retried on another side after its deletion. */
    @ParameterizedTest
    @ValueSource(longs = {25_579, 31_536})
    void rareHistoriesHoldToo(long seed) {
        assertThatCode(() -> Histories.check(seed)).doesNotThrowAnyException();
    }

    @Test
    void whatTheMasterAcknowledgedOutlivesIt() {
        world.machines.stream()
                .filter(machine -> machine.node.id().equals(machine.state.master()))
                .findFirst()
                .orElseThrow()
                .create(2, Set.of());
        while (world.created.isEmpty()) {
            assertThat(world.deliver(0)).isTrue();
        }
        assertThat(world.machines)
                .allMatch(machine -> machine.disk.state().instances().keySet().equals(world.created));
    }

    @Test
    void aPlacementThatLostNoNodeStandsAgainstALargerAndBusierSide() {
        InstanceId id = place(1, Set.of());
        Instance placed = seenBy(0, id);
        for (int round = 0; round < 3; round++) {
            split(0, 1, 1, 1);
            split(0, 1, 1, 2);
        }
        assertThat(nodesOf(seenBy(1, id))).doesNotContain("n0");

        split(0, 0, 0, 0);
        assertThat(seenBy(1, id)).isEqualTo(placed);
    }

    @Test
    void whenBothSidesMovedItTheLargerWinsAndItGoesHomeLater() {
        InstanceId id = place(2, Set.of());
        Instance placed = seenBy(0, id);
        split(0, 1, 1, 1);
        Instance onLarger = seenBy(1, id);
        assertThat(onLarger.assignments())
                .as("the survivor keeps its runner")
                .containsAnyElementsOf(placed.assignments());
        assertThat(onLarger.assignments())
                .extracting(Assignment::shard)
                .isEqualTo(placed.assignments().stream().map(Assignment::shard).toList());

        split(0, 0, 0, 0);
        assertThat(seenBy(0, id).assignments()).isEqualTo(onLarger.assignments());
        assertThat(secondsUntilHome(id)).isBetween(15, 21);
        assertThat(nodesOf(seenBy(0, id))).isEqualTo(nodesOf(placed));
    }

    @Test
    void aNodeThatKeepsLeavingIsWaitedForLongerEachTime() {
        InstanceId id = place(2, Set.of());
        List<Integer> waits = new ArrayList<>();
        for (int round = 0; round < 3; round++) {
            split(1, 0, 0, 0);
            split(0, 0, 0, 0);
            waits.add(Math.round(secondsUntilHome(id) / 20f) * 20);
        }
        assertThat(waits).containsExactly(20, 40, 80);
    }

    @Test
    void anInstanceInUseStaysWhereItIs() {
        InstanceId id = place(2, Set.of());
        split(1, 0, 0, 0);
        split(0, 0, 0, 0);
        for (int second = 0; second < 60; second++) {
            world.machines.forEach(machine -> machine.telemetry = Map.of(
                    machine.node.id(),
                    new NodeTelemetry(
                            0,
                            0,
                            0,
                            0,
                            0,
                            Map.of(),
                            List.of(),
                            Map.of(id, Instant.ofEpochMilli(machine.nowMillis())),
                            Map.of(),
                            Achieved.NOTHING,
                            List.of())));
            world.settle(1, 1000);
        }
        assertThat(secondsUntilHome(id)).isBetween(8, 11);
    }

    @Test
    void runnersThatWaitedForEachOtherAreTheSameOnesAfterwards() {
        InstanceId id = place(2, Set.of(new NodeId("n0"), new NodeId("n1")));
        Instance placed = seenBy(0, id);
        split(0, 0, 1, 1);
        assertThat(seenBy(2, id).waitingReason()).contains("None of the nodes that it was placed among is up");

        split(0, 0, 0, 0);
        assertThat(seenBy(2, id)).isEqualTo(placed);
    }

    @Test
    void aForgottenModelDoesNotComeBackWithANodeThatWasAway() {
        ModelCard local = World.MODEL;
        ModelCard card = new ModelCard(
                new ModelId("org/repo"),
                "g",
                "llama",
                "",
                1,
                4,
                1,
                1,
                1,
                List.of(),
                local.costs(),
                local.splitLimits());
        var _ = world.machines
                .getFirst()
                .submit(new Command.AddHubModel(card, new KnownModel.HubSource("org/repo", "c1", List.of())));
        split(0, 1, 1, 1);
        var _ = world.machines.getFirst().submit(new Command.ForgetModel(card.id()));
        split(0, 1, 1, 2);
        assertThat(world.machines.getLast().state.models()).containsKey(card.id());

        split(0, 0, 0, 0);
        assertThat(world.machines.getLast().state.models()).doesNotContainKey(card.id());
    }

    @ParameterizedTest
    @CsvSource({"-1, attic", "1, n0"})
    void anotherProtocolIsRefusedByName(int newerBy, String older) {
        assertThat(answerToAnotherBuild(Replica.PROTOCOL + newerBy).getRefusal())
                .isEqualTo(
                        "attic runs Caravan 0.1.0+0123456789ab, which cannot work with the %s on n0. Upgrade the older one, on %s.",
                        world.machines.getFirst().node.version(), older);
    }

    @Test
    void anotherBuildOfTheSameProtocolJoins() {
        Ledger shared = Ledger.decode(answerToAnotherBuild(Replica.PROTOCOL).getSnapshot());
        assertThat(shared.state().nodes().values())
                .extracting(NodeInfo::version)
                .containsExactlyInAnyOrder(world.machines.getFirst().node.version(), "0.1.0+0123456789ab");
    }

    private Wire.Message answerToAnotherBuild(int protocol) {
        Machine master = world.machines.getFirst();
        master.replica.onView(new View("v", List.of(master.member, "other")));
        master.replica.onMessage(
                "other",
                Wire.Message.newBuilder()
                        .setView("v")
                        .setHello(Wire.Message.Hello.newBuilder()
                                .setProtocol(protocol)
                                .setFresh(true)
                                .setLedger(Ledger.EMPTY.encode())
                                .setNode(StateCodec.encode(Clusters.node("attic", Clusters.GIB, 1)).toBuilder()
                                        .setVersion("0.1.0+0123456789ab")))
                        .build());
        world.deliver(0);
        return world.wires.get(List.of(master.member, "other")).getFirst();
    }

    private InstanceId place(int nodes, Set<NodeId> allowed) {
        InstanceId id = world.machines.getFirst().create(nodes, allowed);
        world.settle(1, 1000);
        return id;
    }

    private void split(int... sides) {
        world.settle(1, 100);
        IntStream.range(0, sides.length).forEach(index -> world.machines.get(index).side = sides[index]);
        world.announce();
        world.settle(3, 100);
    }

    private int secondsUntilHome(InstanceId id) {
        int seconds = 0;
        for (; seconds < 1000 && !seenBy(0, id).displacement().home().isEmpty(); seconds++) {
            world.settle(1, 1000);
        }
        return seconds;
    }

    private Instance seenBy(int machine, InstanceId id) {
        return world.machines.get(machine).state.instances().get(id);
    }

    private static List<String> nodesOf(Instance instance) {
        return instance.assignments().stream().map(held -> held.node().value()).toList();
    }
}
