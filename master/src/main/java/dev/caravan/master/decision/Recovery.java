package dev.caravan.master.decision;

import dev.caravan.master.placement.Placement;
import dev.caravan.shared.id.InstanceId;
import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.id.RunnerId;
import dev.caravan.shared.state.Assignment;
import dev.caravan.shared.state.ClusterState;
import dev.caravan.shared.state.Displacement;
import dev.caravan.shared.state.Event;
import dev.caravan.shared.state.Instance;
import dev.caravan.shared.state.KnownModel;
import dev.caravan.shared.state.Transitions;
import dev.caravan.shared.telemetry.NodeTelemetry;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import java.util.function.Predicate;
import java.util.function.Supplier;
import java.util.stream.IntStream;
import java.util.stream.Stream;

/** Moves instances that have lost a node or their file, and moves them back. A pure function. */
public final class Recovery {
    private static final int REMEMBERED_PLACEMENTS = 32;

    /**
     * What the master knows beside the state.
     *
     * @param expected absent nodes that are not given up on yet
     * @param steady nodes that have been up for long enough to be given a shard back
     * @param mayReturn instances that a move would not disturb
     */
    public record Conditions(
            Map<NodeId, NodeTelemetry> telemetry,
            Predicate<NodeId> expected,
            Predicate<NodeId> steady,
            Predicate<InstanceId> mayReturn,
            Supplier<RunnerId> newRunner) {}

    private final ClusterState state;
    private final Conditions conditions;

    private Recovery(ClusterState state, Conditions conditions) {
        this.state = state;
        this.conditions = conditions;
    }

    public static List<Event> decide(ClusterState state, Conditions conditions) {
        List<Event> events = new ArrayList<>();
        ClusterState current = state;
        for (Instance instance : new TreeMap<>(state.instances()).values()) {
            Instance next = new Recovery(current, conditions).next(instance);
            if (!next.equals(instance)) {
                events.add(new Event.InstancePlaced(next));
                current = Transitions.apply(state, state.epoch(), state.index(), events);
            }
        }
        return events;
    }

    private Instance next(Instance instance) {
        if (instance.assignments().stream()
                        .map(Assignment::node)
                        .anyMatch(node -> isAbsent(node) && conditions.expected.test(node))
                && instance.assignments().stream().map(Assignment::node).noneMatch(this::isLost)) {
            return instance;
        }
        KnownModel known = state.models().get(instance.model().id());
        if (known != null && replacesFileOf(known, instance)) {
            return onNewFile(instance, known);
        }
        if (instance.assignments().isEmpty()
                || instance.assignments().stream().map(Assignment::node).anyMatch(this::isLost)
                || cannotBeLinked(instance)) {
            return moved(instance, Placement.replace(state, instance, conditions.telemetry));
        }
        return instance.displacement().home().isEmpty() || !conditions.mayReturn.test(instance.id())
                ? instance
                : Placement.restore(state, instance, conditions.telemetry, conditions.steady)
                        .map(restored -> moved(instance, restored))
                        .orElse(instance);
    }

    private boolean isAbsent(NodeId node) {
        return !state.nodes().containsKey(node);
    }

    private boolean isLost(NodeId node) {
        return isAbsent(node) && !conditions.expected.test(node);
    }

    private boolean cannotBeLinked(Instance instance) {
        List<Assignment> shards = instance.assignments();
        return shards.stream()
                .anyMatch(one -> shards.stream()
                        .anyMatch(other -> Placement.areCutOff(conditions.telemetry, one.node(), other.node())));
    }

    /** Another node's file of the same name, which shows only while the instance's own is away, does not count. */
    private static boolean replacesFileOf(KnownModel known, Instance instance) {
        return !known.card().fingerprint().equals(instance.model().fingerprint())
                && known.card().layerCount() > 0
                && (instance.fileHolders().isEmpty()
                        || known.hub() != null
                        || !Collections.disjoint(known.holders(), instance.fileHolders()));
    }

    /** Every runner is new, and where they go is what is asked for from now on. */
    private Instance onNewFile(Instance instance, KnownModel known) {
        Instance planned =
                Placement.replace(state, instance.withFile(known.card(), known.holders()), conditions.telemetry);
        return planned.placedAs(
                planned.assignments().stream()
                        .map(held -> held.withRunner(conditions.newRunner.get()))
                        .toList(),
                planned.waitingReason(),
                new Displacement(List.of(), List.of(), lineage(instance)));
    }

    /** A runner whose shard stays where it is keeps its id, and so its process. */
    private Instance moved(Instance before, Instance planned) {
        Displacement was = before.displacement();
        List<Assignment> last = before.assignments().isEmpty() ? was.parked() : before.assignments();
        List<Assignment> placement = planned.assignments().stream()
                .map(wanted -> last.stream()
                        .filter(held ->
                                isSameShard(held, wanted) && held.cpuExperts().equals(wanted.cpuExperts()))
                        .findFirst()
                        .orElseGet(() -> wanted.withRunner(conditions.newRunner.get())))
                .toList();
        if (placement.equals(before.assignments())) {
            return before.placedAs(placement, planned.waitingReason(), was);
        }
        List<Assignment> home = was.home().isEmpty() ? last : was.home();
        boolean atHome = home.size() == placement.size()
                && IntStream.range(0, home.size()).allMatch(rank -> isSameShard(home.get(rank), placement.get(rank)));
        return before.placedAs(
                placement,
                planned.waitingReason(),
                new Displacement(atHome ? List.of() : home, placement.isEmpty() ? last : List.of(), lineage(before)));
    }

    private static boolean isSameShard(Assignment one, Assignment other) {
        return one.node().equals(other.node()) && one.shard().equals(other.shard());
    }

    private static List<Long> lineage(Instance before) {
        return Stream.concat(
                        before.assignments().isEmpty()
                                ? Stream.empty()
                                : Stream.of(Displacement.keyOf(before.assignments())),
                        before.displacement().earlier().stream())
                .distinct()
                .limit(REMEMBERED_PLACEMENTS)
                .toList();
    }
}
