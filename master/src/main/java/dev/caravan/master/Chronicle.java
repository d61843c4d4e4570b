package dev.caravan.master;

import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.state.Absence;
import dev.caravan.shared.state.ClusterState;
import dev.caravan.shared.state.Instance;
import dev.caravan.shared.state.NodeInfo;
import java.time.Instant;
import java.util.Map;
import java.util.Objects;
import java.util.concurrent.ConcurrentHashMap;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Logs the changes of state that an owner wants to know of, and remembers who has left. For one thread, but {@link #absences} for any. */
final class Chronicle {
    private static final Logger LOG = LoggerFactory.getLogger(Chronicle.class);

    private final Map<NodeId, Absence> absences = new ConcurrentHashMap<>();
    private ClusterState last;

    /** With the state that the node had when it last ran. */
    Chronicle(ClusterState recovered, Instant now) {
        last = ClusterState.EMPTY;
        recovered.nodes().forEach((id, node) -> absences.put(id, new Absence(node.name(), now)));
    }

    Map<NodeId, Absence> absences() {
        return Map.copyOf(absences);
    }

    void follow(ClusterState next, Instant now) {
        if (!next.nodes().keySet().equals(last.nodes().keySet()) || !Objects.equals(next.master(), last.master())) {
            last.nodes().values().stream()
                    .filter(node -> !next.nodes().containsKey(node.id()))
                    .forEach(node -> absences.put(node.id(), new Absence(node.name(), now)));
            absences.keySet().removeAll(next.nodes().keySet());
            LOG.info(
                    "The cluster is {}",
                    next.nodes().values().stream()
                            .map(member -> member.name() + (member.id().equals(next.master()) ? " (master)" : ""))
                            .sorted()
                            .collect(Collectors.joining(", ")));
        }
        last.instances().values().stream()
                .filter(instance -> !next.instances().containsKey(instance.id()))
                .forEach(instance ->
                        LOG.info("Unloaded {} (instance {})", instance.model().id(), instance.id()));
        for (Instance instance : next.instances().values()) {
            Instance before = last.instances().get(instance.id());
            if (next.isReady(instance) && (before == null || !last.isReady(before))) {
                LOG.info(
                        "Loaded {} (instance {}) with a context of {}, on {}",
                        instance.model().id(),
                        instance.id(),
                        instance.options().contextLength(),
                        instance.assignments().stream()
                                .flatMap(held -> Stream.ofNullable(next.nodes().get(held.node())))
                                .map(NodeInfo::name)
                                .collect(Collectors.joining(", ")));
            }
        }
        last = next;
    }
}
