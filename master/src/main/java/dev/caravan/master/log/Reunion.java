package dev.caravan.master.log;

import dev.caravan.shared.id.InstanceId;
import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.state.Assignment;
import dev.caravan.shared.state.ClusterState;
import dev.caravan.shared.state.Displacement;
import dev.caravan.shared.state.Event;
import dev.caravan.shared.state.Instance;
import dev.caravan.shared.state.KnownModel;
import dev.caravan.shared.state.RunnerStatus;
import dev.caravan.shared.state.Transitions;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.TreeMap;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/**
 * Joins the ledgers of a new view's members. {@link Ledger#merge} says which instances there are. Here each one gets its
 * placement, and each node has the last word on its own runners, files and downloads.
 */
public final class Reunion {
    /**
     * One member.
     *
     * @param followedView the view whose master wrote the end of its ledger. An epoch would not do: a master that is
     *     interrupted before it has stored a new one begins the same again
     * @param fresh it has only just started, so none of its runners is alive
     */
    public record Member(NodeId node, String followedView, boolean fresh, Ledger ledger) {}

    /** Members that followed one master. {@code state} is the latest that any of them had from it. */
    private record Side(ClusterState state, long running) {}

    private enum Standing {
        /** One of its nodes has gone on to another placement. */
        OUTDATED,
        /** It waits, or has a node that is absent or has restarted. */
        INCOMPLETE,
        RUNNING
    }

    private record Version(Instance instance, Side side, Standing standing) {}

    private final List<Side> sides = new ArrayList<>();
    private final Map<NodeId, Side> running = new TreeMap<>();

    private Reunion(List<Member> members) {
        Map<String, List<Member>> groups = members.stream()
                .collect(Collectors.groupingBy(
                        member -> member.fresh ? member.node.value() : member.followedView,
                        LinkedHashMap::new,
                        Collectors.toList()));
        for (List<Member> group : groups.values()) {
            List<Member> alive = group.stream().filter(member -> !member.fresh).toList();
            Side side = new Side(
                    group.stream()
                            .map(member -> member.ledger.state())
                            .max(Comparator.comparingLong(ClusterState::index))
                            .orElseThrow(),
                    alive.size());
            sides.add(side);
            alive.forEach(member -> running.put(member.node, side));
        }
    }

    public static Ledger of(List<Member> members) {
        Ledger merged = Ledger.merge(members.stream().map(Member::ledger).toList());
        Reunion reunion = new Reunion(members);
        if (reunion.sides.size() == 1) {
            return merged;
        }
        ClusterState base = merged.state();
        List<Event> events = new ArrayList<>();
        for (Instance instance : base.instances().values()) {
            Instance chosen = reunion.choose(instance.id()).orElse(instance);
            events.add(new Event.InstancePlaced(chosen));
            chosen.assignments()
                    .forEach(held -> events.add(new Event.RunnerChanged(held.runner(), reunion.statusOf(held))));
        }
        reunion.files(base, events);
        reunion.downloads(base, events);
        return new Ledger(
                Transitions.apply(base, base.epoch(), base.index(), events),
                merged.time(),
                merged.recentCommands(),
                merged.stamps());
    }

    /** A running placement that another side moved away from lost no node, and stands. Else the larger side's does. */
    private Optional<Instance> choose(InstanceId id) {
        List<Version> versions = sides.stream()
                .flatMap(side -> Stream.ofNullable(side.state.instances().get(id))
                        .map(instance -> new Version(instance, side, standing(instance))))
                .toList();
        return versions.stream()
                .max(Comparator.comparing(Version::standing)
                        .thenComparing(version -> versions.stream()
                                .noneMatch(other -> other.standing == Standing.RUNNING
                                        && movedFrom(version.instance, other.instance)))
                        .thenComparingLong(version -> version.side.running)
                        .thenComparingLong(version -> version.side.state.epoch())
                        .thenComparingLong(version -> version.side.state.index()))
                .map(Version::instance);
    }

    private static boolean movedFrom(Instance later, Instance earlier) {
        return !later.assignments().equals(earlier.assignments())
                && later.displacement().earlier().contains(Displacement.keyOf(earlier.assignments()));
    }

    private Standing standing(Instance version) {
        Standing standing = version.assignments().isEmpty() ? Standing.INCOMPLETE : Standing.RUNNING;
        for (Assignment held : version.assignments()) {
            Side side = running.get(held.node());
            Instance own = side == null ? null : side.state.instances().get(version.id());
            if (side == null) {
                standing = Standing.INCOMPLETE;
            } else if (own != null && !own.assignments().equals(version.assignments())) {
                return Standing.OUTDATED;
            }
        }
        return standing;
    }

    private RunnerStatus statusOf(Assignment held) {
        Side side = running.get(held.node());
        return side == null ? RunnerStatus.IDLE : side.state.statusOf(held.runner());
    }

    private void files(ClusterState base, List<Event> events) {
        Map<ModelId, KnownModel> models = new HashMap<>(base.models());
        running.forEach((node, side) -> side.state.models().values().stream()
                .filter(own -> own.holders().contains(node))
                .forEach(own -> models.merge(
                        own.card().id(), new KnownModel(own.card(), Set.of(node), null), Reunion::withHolders)));
        models.values().forEach(model -> events.add(new Event.ModelChanged(model)));
    }

    private static KnownModel withHolders(KnownModel known, KnownModel more) {
        return known.card().fingerprint().equals(more.card().fingerprint())
                ? new KnownModel(
                        known.card(),
                        Stream.concat(known.holders().stream(), more.holders().stream())
                                .collect(Collectors.toUnmodifiableSet()),
                        known.hub())
                : known;
    }

    private void downloads(ClusterState base, List<Event> events) {
        base.downloads().stream()
                .filter(download -> running.containsKey(download.node()))
                .forEach(download -> events.add(new Event.DownloadRemoved(download)));
        running.forEach((node, side) -> side.state.downloads().stream()
                .filter(download -> download.node().equals(node))
                .forEach(download -> events.add(new Event.DownloadChanged(download))));
    }
}
