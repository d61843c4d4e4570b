package dev.caravan.master.replication;

import dev.caravan.shared.id.InstanceId;
import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.state.ClusterState;
import dev.caravan.shared.state.Instance;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.stream.Collectors;

/** How long nodes have been up, and instances where they are. Each recent upset doubles what is asked of them. */
final class Attendance {
    private static final long STEADY_MILLIS = 20_000;
    private static final int MOST_DOUBLINGS = 7;
    private static final long REMEMBERED_MILLIS = 2 * (STEADY_MILLIS << MOST_DOUBLINGS);

    private final Map<NodeId, Long> upSince = new HashMap<>();
    private final Map<NodeId, List<Long>> departures = new HashMap<>();
    private final Map<InstanceId, List<Long>> displacements = new HashMap<>();
    private Set<InstanceId> displaced = Set.of();

    void observe(ClusterState state, long now) {
        for (NodeId node : List.copyOf(upSince.keySet())) {
            if (!state.nodes().containsKey(node)) {
                upSince.remove(node);
                note(departures, node, now);
            }
        }
        state.nodes().keySet().forEach(node -> upSince.putIfAbsent(node, now));
        Set<InstanceId> away = state.instances().values().stream()
                .filter(instance -> !instance.displacement().home().isEmpty())
                .map(Instance::id)
                .collect(Collectors.toSet());
        away.stream().filter(id -> !displaced.contains(id)).forEach(id -> note(displacements, id, now));
        displaced = away;
        displacements.keySet().retainAll(state.instances().keySet());
    }

    boolean isSteady(NodeId node, long now) {
        return now - upSince.getOrDefault(node, now) >= patience(departures.getOrDefault(node, List.of()));
    }

    /** This holds back an instance that keeps losing a link, though no node leaves. */
    boolean isSteady(InstanceId instance, long now) {
        List<Long> times = displacements.getOrDefault(instance, List.of());
        return times.isEmpty() || now - times.getLast() >= patience(times);
    }

    private static long patience(List<Long> upsets) {
        return STEADY_MILLIS << Math.clamp(upsets.size() - 1L, 0, MOST_DOUBLINGS);
    }

    private static <K> void note(Map<K, List<Long>> upsets, K key, long now) {
        upsets.values().forEach(times -> times.removeIf(time -> now - time > REMEMBERED_MILLIS));
        upsets.values().removeIf(List::isEmpty);
        upsets.computeIfAbsent(key, _ -> new ArrayList<>()).add(now);
    }
}
