package dev.caravan.worker.transfer;

import dev.caravan.shared.security.ClusterSecurity;
import dev.caravan.shared.state.Endpoint;
import dev.caravan.shared.state.NodeInfo;
import io.grpc.Grpc;
import io.grpc.ManagedChannel;
import java.time.Duration;
import java.util.Collection;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.TimeUnit;
import java.util.stream.Collectors;

/** Connections to other nodes' worker ports, one for each address. */
public final class WorkerChannels implements AutoCloseable {
    /** A call to a node that has gone silent fails after twice this long. */
    public static final Duration KEEP_ALIVE = Duration.ofSeconds(10);

    private final ClusterSecurity security;
    private final Map<Endpoint, ManagedChannel> channels = new ConcurrentHashMap<>();
    private final ExecutorService callbacks = Executors.newVirtualThreadPerTaskExecutor();

    public WorkerChannels(ClusterSecurity security) {
        this.security = security;
    }

    public ManagedChannel to(Endpoint endpoint) {
        ManagedChannel channel = channels.computeIfAbsent(endpoint, this::open);
        // Callers have their own back-off.
        channel.resetConnectBackoff();
        return channel;
    }

    /** Closes one connection, which ends the calls on it. The next call opens another. */
    public void drop(Endpoint endpoint) {
        Optional.ofNullable(channels.remove(endpoint)).ifPresent(ManagedChannel::shutdownNow);
    }

    /** Closes the connections to nodes that have left, which ends the calls on them. */
    public void retain(Collection<NodeInfo> nodes) {
        Set<Endpoint> live = nodes.stream()
                .flatMap(node -> node.addresses().stream().map(address -> new Endpoint(address, node.workerPort())))
                .collect(Collectors.toSet());
        channels.forEach((endpoint, channel) -> {
            if (!live.contains(endpoint) && channels.remove(endpoint, channel)) {
                channel.shutdownNow();
            }
        });
    }

    private ManagedChannel open(Endpoint endpoint) {
        return Grpc.newChannelBuilderForAddress(endpoint.host(), endpoint.port(), security.channelCredentials())
                .proxyDetector(address -> null)
                .executor(callbacks)
                .keepAliveTime(KEEP_ALIVE.toSeconds(), TimeUnit.SECONDS)
                .keepAliveTimeout(KEEP_ALIVE.toSeconds(), TimeUnit.SECONDS)
                .build();
    }

    @Override
    public void close() {
        retain(List.of());
    }
}
