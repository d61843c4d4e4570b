package dev.caravan.shared.port;

import dev.caravan.shared.id.CommandId;
import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.state.Absence;
import dev.caravan.shared.state.ClusterState;
import dev.caravan.shared.state.Command;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.function.Consumer;

/** A node's view of the control plane. */
public interface Cluster {
    NodeId self();

    ClusterState state();

    /**
     * Sends a command to whichever node is master, again if the master changes. Completes once {@link #state()} shows
     * its effect, or with a {@link dev.caravan.shared.failure.CaravanException} that says why it was refused.
     */
    CompletableFuture<Void> submit(CommandId id, Command command);

    default CompletableFuture<Void> submit(Command command) {
        return submit(CommandId.random(), command);
    }

    /** Calls the listener now and after each change, one call at a time. It must not block. */
    Subscription subscribe(Consumer<ClusterState> listener);

    /** The nodes that this one has seen leave, and that are not back. */
    default Map<NodeId, Absence> absences() {
        return Map.of();
    }
}
