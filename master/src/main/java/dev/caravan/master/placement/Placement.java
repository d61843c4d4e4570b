package dev.caravan.master.placement;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.id.InstanceId;
import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.model.Sharding;
import dev.caravan.shared.placement.PlacementRequest;
import dev.caravan.shared.placement.Preview;
import dev.caravan.shared.state.Assignment;
import dev.caravan.shared.state.ClusterState;
import dev.caravan.shared.state.Instance;
import dev.caravan.shared.telemetry.NodeTelemetry;
import java.util.Arrays;
import java.util.Collection;
import java.util.Comparator;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.function.Predicate;
import java.util.function.Supplier;
import java.util.stream.IntStream;
import org.jspecify.annotations.Nullable;

/** Where models go: pure functions of the state and the latest measurements. */
public final class Placement {
    /** A tensor split suffers more from a link's bad moments, so it must be clearly faster to come first. */
    private static final double TENSOR_HANDICAP = 1.1;

    private Placement() {}

    /** Each sharding at each node count: the fewest nodes first, and on as many nodes the faster. Those that leave experts on the CPU come after the others. */
    public static List<Preview> previews(
            ClusterState state,
            Map<NodeId, NodeTelemetry> telemetry,
            PlacementRequest request,
            Supplier<String> newId) {
        Planner planner = new Planner(state, telemetry, request, newId);
        return IntStream.rangeClosed(1, planner.nodeCount())
                .boxed()
                .flatMap(count -> Arrays.stream(Sharding.values()).map(sharding -> planner.preview(sharding, count)))
                .sorted(Comparator.<Preview, Boolean>comparing(preview -> preview instanceof Preview.Impossible)
                        .thenComparing(Placement::offloads)
                        .thenComparingInt(Preview::nodeCount)
                        .thenComparingDouble(preview -> -merit(preview)))
                .toList();
    }

    public static Preview best(
            ClusterState state,
            Map<NodeId, NodeTelemetry> telemetry,
            PlacementRequest request,
            Supplier<String> newId) {
        return new Planner(state, telemetry, request, newId)
                .fewestNodes(request.sharding(), Math.max(request.minNodes(), fewest(request.sharding())));
    }

    /** Throws a {@link CaravanException} unless the instance can be created once those in {@code evict} are gone. */
    public static void validate(ClusterState state, Instance instance, List<InstanceId> evict) {
        Validation.checkOptions(instance.options());
        Validation.checkAdapter(instance.options(), instance.sharding());
        Validation.checkShards(
                instance.model(),
                instance.assignments().stream().map(Assignment::shard).toList());
        if (instance.automatic()
                && !without(state, evict).instancesOf(instance.model().id()).isEmpty()) {
            throw new CaravanException(
                    Failure.CONFLICT,
                    "%s has an instance already.".formatted(instance.model().id()));
        }
        Validation.checkNodes(state, instance);
        Validation.checkMemory(without(state, evict), instance);
    }

    /**
     * Places an instance again on the nodes there are now: with the cuts it has if spare nodes can take the lost shards,
     * and on fewer than it asked for or as a pipeline if that is the only way. Gives it no assignments, and the reason, if there is none. The caller replaces the runner ids.
     */
    public static Instance replace(ClusterState state, Instance instance, Map<NodeId, NodeTelemetry> telemetry) {
        return new Replacement(state, instance, telemetry).anywhere();
    }

    /** The instance as it was asked for, if it is not that now, and can be on nodes that {@code steady} allows. */
    public static Optional<Instance> restore(
            ClusterState state, Instance instance, Map<NodeId, NodeTelemetry> telemetry, Predicate<NodeId> steady) {
        return new Replacement(state, instance, telemetry).asAskedFor(steady);
    }

    /** Whether either has tried every path to the other, and none works. */
    public static boolean areCutOff(Map<NodeId, NodeTelemetry> telemetry, NodeId one, NodeId other) {
        NodeTelemetry there = telemetry.get(one);
        NodeTelemetry back = telemetry.get(other);
        return (there != null && there.cannotReach(other)) || (back != null && back.cannotReach(one));
    }

    static boolean offloads(Preview preview) {
        return preview instanceof Preview.Possible possible
                && possible.instance().keepsExpertsOnCpu();
    }

    static ClusterState without(ClusterState state, Collection<InstanceId> gone) {
        Map<InstanceId, Instance> instances = new HashMap<>(state.instances());
        gone.forEach(instances::remove);
        return new ClusterState(
                state.epoch(),
                state.index(),
                state.master(),
                state.nodes(),
                state.models(),
                instances,
                state.runners(),
                state.downloads(),
                state.modelSettings());
    }

    public static Instance with(Instance instance, List<Assignment> assignments, @Nullable String waitingReason) {
        return instance.placedAs(assignments, waitingReason, instance.displacement());
    }

    static int fewest(Sharding sharding) {
        return sharding == Sharding.TENSOR ? 2 : 1;
    }

    private static double merit(Preview preview) {
        return preview instanceof Preview.Possible possible
                ? possible.decodeRate() / (preview.sharding() == Sharding.TENSOR ? TENSOR_HANDICAP : 1)
                : 0;
    }
}
