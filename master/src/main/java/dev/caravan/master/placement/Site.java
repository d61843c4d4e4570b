package dev.caravan.master.placement;

import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.model.Shard;
import dev.caravan.shared.model.Sharding;
import dev.caravan.shared.placement.FreeMemory;
import dev.caravan.shared.state.Assignment;
import dev.caravan.shared.state.ClusterState;
import dev.caravan.shared.state.Download;
import dev.caravan.shared.state.KnownModel;
import dev.caravan.shared.state.NodeInfo;
import dev.caravan.shared.telemetry.Achieved;
import dev.caravan.shared.telemetry.NodeTelemetry;
import java.util.ArrayList;
import java.util.Collections;
import java.util.Comparator;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import java.util.Set;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/** The nodes that one model may go on, and what stands in the way of using some of them together. */
final class Site {
    /** Measurements this close are taken for noise, so that equal machines get equal shares. */
    private static final double SAME_SPEED = 0.7;

    private final Map<NodeId, NodeTelemetry> telemetry;
    private final FreeMemory memory;
    private final Map<NodeId, Candidate> candidates = new LinkedHashMap<>();
    private final boolean sharesMemory;
    private final List<NodeId> withReplicas;

    Site(ClusterState state, Map<NodeId, NodeTelemetry> telemetry, ModelCard model, Set<NodeId> allowed) {
        this.telemetry = telemetry;
        this.memory = new FreeMemory(state);
        this.withReplicas = state.instancesOf(model.id()).stream()
                .flatMap(instance -> instance.assignments().stream())
                .map(Assignment::node)
                .toList();
        KnownModel known = state.models().get(model.id());
        Map<NodeId, Set<Shard>> held = state.downloads().stream()
                .filter(download -> download.model().equals(model.id()) && download.phase() == Download.Phase.COMPLETED)
                .collect(
                        Collectors.groupingBy(Download::node, Collectors.mapping(Download::shard, Collectors.toSet())));
        List<NodeInfo> fastestFirst = state.nodes().values().stream()
                .filter(node -> allowed.isEmpty() || allowed.contains(node.id()))
                .sorted(Comparator.<NodeInfo>comparingDouble(
                                node -> -ratesOf(node).prompt())
                        .thenComparing(NodeInfo::id))
                .toList();
        Achieved.Rates alike = null;
        for (NodeInfo node : fastestFirst) {
            if (alike == null || ratesOf(node).prompt() < SAME_SPEED * alike.prompt()) {
                alike = ratesOf(node);
            }
            FreeMemory.Room room = memory.of(node.id());
            NodeTelemetry live = telemetry.get(node.id());
            candidates.put(
                    node.id(),
                    new Candidate(
                            node,
                            room.layerBytes(),
                            room.hostBytes(),
                            live == null || live.diskTotal() == 0 ? Long.MAX_VALUE : live.diskAvailable(),
                            alike,
                            known != null && known.holders().contains(node.id()),
                            held.getOrDefault(node.id(), Set.of())));
        }
        List<String> pools = fastestFirst.stream()
                .map(node -> node.hardware().pools())
                .flatMap(both -> Stream.of(both.layers().name(), both.host().name()))
                .filter(name -> !name.isEmpty())
                .toList();
        sharesMemory = Set.copyOf(pools).size() < pools.size();
    }

    List<Candidate> candidates() {
        return List.copyOf(candidates.values());
    }

    Optional<Candidate> candidate(NodeId id) {
        return Optional.ofNullable(candidates.get(id));
    }

    /** How many of the model's instances have a shard there. Another would share their processor. */
    int replicasOn(NodeId id) {
        return Collections.frequency(withReplicas, id);
    }

    Achieved achieved(NodeId id) {
        NodeTelemetry live = telemetry.get(id);
        return live == null ? Achieved.NOTHING : live.achieved();
    }

    /** The fastest path, if one has been measured. */
    Optional<NodeTelemetry.Link> link(NodeId from, NodeId to) {
        NodeTelemetry live = telemetry.get(from);
        return live == null
                ? Optional.empty()
                : live.links().getOrDefault(to, List.of()).stream().findFirst();
    }

    boolean areCutOff(Candidate one, Candidate other) {
        return Placement.areCutOff(telemetry, one.id(), other.id());
    }

    /** A copy to take from. */
    FreeMemory memory() {
        return new FreeMemory(memory);
    }

    /** Whether some of its nodes are on one machine. */
    boolean sharesMemory() {
        return sharesMemory;
    }

    /** The nodes, with the memory that they have when all are used at once. */
    List<Candidate> together(List<Candidate> nodes, boolean withHostMemory) {
        Map<NodeId, FreeMemory.Room> rooms =
                memory.together(nodes.stream().map(Candidate::id).toList(), withHostMemory);
        return nodes.stream()
                .map(node -> node.with(Objects.requireNonNull(rooms.get(node.id()))))
                .toList();
    }

    /** What keeps those nodes from holding one split between them, in whole sentences. */
    List<String> obstacles(List<Candidate> nodes, Sharding sharding) {
        List<String> obstacles = new ArrayList<>();
        for (int i = 0; i < nodes.size() && nodes.size() > 1; i++) {
            Candidate node = nodes.get(i);
            Validation.deviceRefusal(node.info(), sharding).ifPresent(obstacles::add);
            nodes.subList(0, i).stream()
                    .filter(other -> areCutOff(node, other))
                    .forEach(other ->
                            obstacles.add("%s and %s cannot reach each other.".formatted(other.name(), node.name())));
        }
        return obstacles;
    }

    private Achieved.Rates ratesOf(NodeInfo node) {
        return achieved(node.id()).ratesOf(node.hardware());
    }
}
