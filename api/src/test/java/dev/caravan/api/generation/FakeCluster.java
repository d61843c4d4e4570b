package dev.caravan.api.generation;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.id.CommandId;
import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.port.Cluster;
import dev.caravan.shared.port.Subscription;
import dev.caravan.shared.state.ClusterState;
import dev.caravan.shared.state.Command;
import dev.caravan.shared.state.Event;
import dev.caravan.shared.state.Transitions;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.function.Consumer;

/** A control plane whose events the test decides. They change the state by the real rules. */
final class FakeCluster implements Cluster {
    private final FakeClock clock;
    private final List<Consumer<ClusterState>> listeners = new CopyOnWriteArrayList<>();
    private ClusterState state = ClusterState.EMPTY;

    FakeCluster(FakeClock clock) {
        this.clock = clock;
    }

    void apply(Event... events) {
        state = Transitions.apply(state, 1, state.index() + 1, List.of(events));
        listeners.forEach(listener -> listener.accept(state));
    }

    int listenerCount() {
        return listeners.size();
    }

    @Override
    public NodeId self() {
        return new NodeId("self");
    }

    @Override
    public ClusterState state() {
        return state;
    }

    @Override
    public CompletableFuture<Void> submit(CommandId id, Command command) {
        if (!(command instanceof Command.DeleteInstance delete)) {
            throw new UnsupportedOperationException(command.toString());
        }
        if (!state.instances().containsKey(delete.instance())) {
            return CompletableFuture.failedFuture(
                    new CaravanException(Failure.NOT_FOUND, "There is no instance " + delete.instance() + "."));
        }
        apply(new Event.InstanceDeleted(delete.instance()));
        return CompletableFuture.completedFuture(null);
    }

    /** The first call comes later and from another thread, even if the subscription has been closed by then. */
    @Override
    public Subscription subscribe(Consumer<ClusterState> listener) {
        listeners.add(listener);
        clock.after(Duration.ZERO, () -> listener.accept(state));
        return () -> listeners.remove(listener);
    }
}
