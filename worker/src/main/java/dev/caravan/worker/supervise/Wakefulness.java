package dev.caravan.worker.supervise;

import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.platform.Platform;
import dev.caravan.shared.port.Subscription;
import dev.caravan.shared.state.ClusterState;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;

/** Keeps the machine from idle sleep for as long as it holds a shard. */
public final class Wakefulness implements Consumer<ClusterState>, AutoCloseable {
    private final NodeId self;
    private final Platform platform;
    private @Nullable Subscription awake;

    public Wakefulness(NodeId self, Platform platform) {
        this.self = self;
        this.platform = platform;
    }

    @Override
    public synchronized void accept(ClusterState state) {
        boolean holdsShard = state.instances().values().stream()
                .flatMap(instance -> instance.assignments().stream())
                .anyMatch(held -> held.node().equals(self));
        if (!holdsShard) {
            close();
        } else if (awake == null) {
            awake = platform.keepAwake();
        }
    }

    @Override
    public synchronized void close() {
        if (awake != null) {
            awake.close();
            awake = null;
        }
    }
}
