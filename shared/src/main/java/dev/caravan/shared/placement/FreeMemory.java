package dev.caravan.shared.placement;

import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.state.Assignment;
import dev.caravan.shared.state.ClusterState;
import dev.caravan.shared.state.MemoryPools;
import dev.caravan.shared.state.NodeInfo;
import java.util.ArrayList;
import java.util.Collection;
import java.util.Comparator;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.TreeSet;
import java.util.stream.Collectors;

/** What is left of each node's memory, and of each memory that the nodes of one machine share. */
public final class FreeMemory {
    /** {@code hostBytes} is for experts, beside a GPU with memory of its own. */
    public record Room(long layerBytes, long hostBytes) {}

    private record Claim(NodeId node, boolean host, long bytes) {}

    private final Map<NodeId, NodeInfo> nodes;
    private final Map<NodeId, Long> own = new HashMap<>();
    private final Map<String, Long> pools = new HashMap<>();

    public FreeMemory(ClusterState state) {
        nodes = state.nodes();
        for (NodeInfo node : nodes.values()) {
            NodeInfo.Hardware hardware = node.hardware();
            own.put(node.id(), hardware.usableMemoryBytes());
            pools.merge(
                    pool(node, false),
                    Math.max(hardware.pools().layers().bytes(), hardware.usableMemoryBytes()),
                    Math::max);
            pools.merge(pool(node, true), hardware.pools().host().bytes(), Math::max);
        }
        state.instances().values().forEach(instance -> instance.assignments().forEach(this::take));
    }

    public FreeMemory(FreeMemory other) {
        nodes = other.nodes;
        own.putAll(other.own);
        pools.putAll(other.pools);
    }

    public void take(Assignment assignment) {
        take(
                assignment.node(),
                assignment.memoryBytes(),
                assignment.cpuExperts().bytes());
    }

    public void take(NodeId id, long layerBytes, long hostBytes) {
        NodeInfo node = nodes.get(id);
        if (node != null) {
            own.merge(id, -layerBytes, Long::sum);
            pools.merge(pool(node, false), -layerBytes, Long::sum);
            pools.merge(pool(node, true), -hostBytes, Long::sum);
        }
    }

    /** What a node could take if no other took more. */
    public Room of(NodeId id) {
        NodeInfo node = nodes.get(id);
        return node == null
                ? new Room(0, 0)
                : new Room(
                        Math.max(0, Math.min(own.getOrDefault(id, 0L), left(pool(node, false)))),
                        Math.min(node.hardware().pools().host().bytes(), left(pool(node, true))));
    }

    /** What those nodes could all take at once: even parts of what they share, as far as each can use its part. */
    public Map<NodeId, Room> together(Collection<NodeId> ids, boolean withHostMemory) {
        Map<String, List<Claim>> claims = new HashMap<>();
        for (NodeId id : ids) {
            NodeInfo node = Objects.requireNonNull(nodes.get(id));
            Room alone = of(id);
            claims.computeIfAbsent(pool(node, false), _ -> new ArrayList<>())
                    .add(new Claim(id, false, alone.layerBytes));
            if (withHostMemory && alone.hostBytes > 0) {
                claims.computeIfAbsent(pool(node, true), _ -> new ArrayList<>())
                        .add(new Claim(id, true, alone.hostBytes));
            }
        }
        Map<NodeId, Room> rooms = new HashMap<>();
        claims.forEach((pool, rivals) -> {
            rivals.sort(Comparator.comparingLong(Claim::bytes));
            long left = left(pool);
            for (int served = 0; served < rivals.size(); served++) {
                Claim claim = rivals.get(served);
                long bytes = Math.min(claim.bytes, left / (rivals.size() - served));
                left -= bytes;
                rooms.merge(
                        claim.node,
                        claim.host ? new Room(0, bytes) : new Room(bytes, 0),
                        (a, b) -> new Room(a.layerBytes + b.layerBytes, a.hostBytes + b.hostBytes));
            }
        });
        return rooms;
    }

    /** What each node offers: what its instances hold, and its part of what is left. These add up to what there is. */
    public Map<NodeId, Long> offers() {
        Map<NodeId, Room> rooms = together(new TreeSet<>(nodes.keySet()), false);
        return nodes.values().stream()
                .collect(Collectors.toMap(
                        NodeInfo::id,
                        node -> node.hardware().usableMemoryBytes()
                                - own.getOrDefault(node.id(), 0L)
                                + Objects.requireNonNull(rooms.get(node.id())).layerBytes));
    }

    private long left(String pool) {
        return Math.max(0, pools.getOrDefault(pool, 0L));
    }

    private static String pool(NodeInfo node, boolean host) {
        MemoryPools pools = node.hardware().pools();
        String name = (host ? pools.host() : pools.layers()).name();
        return name.isEmpty() ? node.id().value() + (host ? "/host" : "/layers") : name;
    }
}
