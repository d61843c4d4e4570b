package dev.caravan.master.placement;

import static dev.caravan.master.placement.Clusters.GIB;

import dev.caravan.master.decision.Decisions;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.id.CommandId;
import dev.caravan.shared.id.InstanceId;
import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.model.ModelCosts;
import dev.caravan.shared.port.Cluster;
import dev.caravan.shared.port.Subscription;
import dev.caravan.shared.port.Telemetry;
import dev.caravan.shared.state.ClusterState;
import dev.caravan.shared.state.Command;
import dev.caravan.shared.state.Event;
import dev.caravan.shared.state.KnownModel;
import dev.caravan.shared.state.Transitions;
import dev.caravan.shared.telemetry.Achieved;
import dev.caravan.shared.telemetry.NodeTelemetry;
import java.time.Duration;
import java.time.Instant;
import java.time.InstantSource;
import java.util.Collections;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.function.Consumer;

/** What placement sees of a cluster: a master that decides by the real rules, telemetry, and time that passes only in a sleep. */
final class FakeControlPlane implements Cluster, Telemetry, InstantSource, PlacementService.Sleeper {
    private static final Instant START = Instant.parse("2026-01-15T12:00:00Z");

    /** What the rest of the cluster does during each sleep. */
    Runnable duringSleep = () -> {};

    /** Happens once, after the next command was planned and before the master decides on it. */
    Runnable beforeNextCommand = () -> {};

    long freeDisk = 1L << 50;

    private final Set<CommandId> decided = new HashSet<>();
    private final Map<NodeId, Map<InstanceId, Instant>> lastUsed = new HashMap<>();
    private ClusterState state = ClusterState.EMPTY;
    private Duration elapsed = Duration.ZERO;

    PlacementService newService() {
        return new PlacementService(this, this, this, this);
    }

    void apply(Event... events) {
        state = Transitions.apply(state, 1, state.index() + 1, List.of(events));
    }

    /** An instance takes about 1 GiB more, and another for each 16,384 tokens of context. */
    ModelCard addModel(String name, int gib, double expertShare, int contextLength) {
        long layer = gib * GIB / 16;
        long experts = (long) (layer * expertShare);
        ModelCard card = new ModelCard(
                new ModelId(name),
                name,
                "llama",
                "Q4_K_M",
                gib * GIB,
                16,
                4096,
                32_000,
                contextLength,
                List.of("text"),
                new ModelCosts(
                        Collections.nCopies(16, new ModelCosts.Layer(layer, layer - experts / 2, 2048, 0, 0, experts)),
                        GIB / 16,
                        GIB / 16,
                        false,
                        64,
                        8192,
                        Map.of(),
                        "",
                        ModelCosts.Extras.NONE),
                Clusters.model(16, layer).splitLimits());
        apply(new Event.ModelChanged(new KnownModel(card, Set.of(self()), null)));
        return card;
    }

    /** Each node knows only of the requests that it sent itself. */
    void recordUse(NodeId sender, InstanceId instance, Duration ago) {
        lastUsed.computeIfAbsent(sender, _ -> new HashMap<>())
                .put(instance, instant().minus(ago));
    }

    Duration elapsed() {
        return elapsed;
    }

    @Override
    public Instant instant() {
        return START.plus(elapsed);
    }

    @Override
    public void sleep(Duration time) throws InterruptedException {
        if (Thread.interrupted()) {
            throw new InterruptedException();
        }
        elapsed = elapsed.plus(time);
        if (elapsed.toHours() > 0) {
            throw new AssertionError("Still waiting after an hour");
        }
        duringSleep.run();
    }

    @Override
    public NodeId self() {
        return new NodeId("a");
    }

    @Override
    public ClusterState state() {
        return state;
    }

    /** A refusal comes through the future, and a command that is sent again takes effect once. */
    @Override
    public CompletableFuture<Void> submit(CommandId id, Command command) {
        Runnable first = beforeNextCommand;
        beforeNextCommand = () -> {};
        first.run();
        try {
            if (!decided.contains(id)) {
                apply(Decisions.decide(state, command).toArray(Event[]::new));
                decided.add(id);
            }
            return CompletableFuture.completedFuture(null);
        } catch (CaravanException refusal) {
            return CompletableFuture.failedFuture(refusal);
        }
    }

    @Override
    public Subscription subscribe(Consumer<ClusterState> listener) {
        throw new UnsupportedOperationException();
    }

    @Override
    public Map<NodeId, NodeTelemetry> latest() {
        Map<NodeId, NodeTelemetry> latest =
                new HashMap<>(Clusters.links(List.copyOf(state.nodes().values()), 0.0002, 2e9));
        latest.replaceAll((node, linked) -> new NodeTelemetry(
                0,
                0,
                1L << 50,
                freeDisk,
                0,
                linked.links(),
                List.of(),
                Map.copyOf(lastUsed.getOrDefault(node, Map.of())),
                Map.of(),
                Achieved.NOTHING,
                List.of()));
        return latest;
    }

    @Override
    public String addressOf(NodeId node) {
        return "127.0.0.1";
    }
}
