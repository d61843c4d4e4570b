package dev.caravan.master.placement;

import static org.assertj.core.api.Assertions.assertThat;

import dev.caravan.master.decision.Recovery;
import dev.caravan.proto.loading.LoadingWire.Report;
import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.id.RunnerId;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.placement.Demand;
import dev.caravan.shared.port.Hold;
import dev.caravan.shared.state.Event;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import java.util.function.BooleanSupplier;
import org.jgroups.util.UUID;

/** The real {@link Holds} of several nodes and the real {@link Loader}, on one thread and a clock that the test moves. */
final class LoadingRig {
    final FakeControlPlane plane = new FakeControlPlane();
    final Map<NodeId, Holds> nodes = new TreeMap<>();

    long millis;
    /** What happens while the master waits for each node's report. */
    Runnable meanwhile = () -> {};
    /** Whether a node's report is lost. */
    BooleanSupplier silent = () -> false;

    private Loader loader;

    LoadingRig() {
        changeMaster();
    }

    void join(String name, long gib) {
        plane.apply(
                new Event.NodeJoined(Clusters.node(name, gib * Clusters.GIB, 1)),
                new Event.MasterElected(plane.self()));
        nodes.put(new NodeId(name), new Holds(plane::state, () -> millis, null, () -> {}));
    }

    void lose(NodeId node) {
        nodes.remove(node);
        plane.apply(new Event.NodeLeft(node));
        recover();
    }

    /** The new one knows nothing of what the last has told the nodes. */
    void changeMaster() {
        loader = new Loader(
                plane,
                plane::latest,
                round -> {
                    List<Report> reports = new ArrayList<>();
                    for (Holds node : nodes.values()) {
                        if (!silent.getAsBoolean()) {
                            reports.add(node.follow(round));
                        }
                        meanwhile.run();
                    }
                    return reports;
                },
                () -> UUID.randomUUID().toString());
    }

    Hold ask(String node, ModelCard model, int contextLength, Duration keepAlive) {
        millis++;
        return nodes.get(new NodeId(node)).hold(new Demand("request", model, contextLength, keepAlive));
    }

    Duration round() {
        Duration rest = loader.round();
        recover();
        return rest;
    }

    /** Runs rounds until the master would rest. */
    void settle() {
        for (int rounds = 0; round().isZero(); rounds++) {
            assertThat(rounds).as("rounds with no rest").isLessThan(50);
        }
    }

    List<String> loaded() {
        return plane.state().instances().values().stream()
                .map(instance -> instance.model().id().value())
                .sorted()
                .toList();
    }

    private void recover() {
        plane.apply(Recovery.decide(
                        plane.state(),
                        new Recovery.Conditions(plane.latest(), _ -> false, _ -> false, _ -> false, RunnerId::random))
                .toArray(Event[]::new));
    }
}
