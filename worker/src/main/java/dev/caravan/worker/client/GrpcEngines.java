package dev.caravan.worker.client;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.id.InstanceId;
import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.id.RunnerId;
import dev.caravan.shared.port.Cluster;
import dev.caravan.shared.port.Engine;
import dev.caravan.shared.port.Engines;
import dev.caravan.shared.port.Subscription;
import dev.caravan.shared.port.Telemetry;
import dev.caravan.shared.security.ClusterSecurity;
import dev.caravan.shared.state.ClusterState;
import dev.caravan.shared.state.Endpoint;
import dev.caravan.shared.state.Instance;
import dev.caravan.shared.state.NodeInfo;
import dev.caravan.shared.telemetry.NodeTelemetry;
import dev.caravan.worker.engine.RemoteEngine;
import dev.caravan.worker.link.RunnerCalls;
import io.netty.channel.EventLoopGroup;
import io.netty.channel.MultiThreadIoEventLoopGroup;
import io.netty.channel.nio.NioIoHandler;
import io.netty.util.concurrent.DefaultThreadFactory;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.TimeUnit;

/**
 * A node's channels to the drivers. One is closed as soon as the state stops showing its instance ready at that place,
 * or its path stops working,
 * which ends the calls to a frozen or cut-off driver long before TCP would.
 */
public final class GrpcEngines implements Engines, AutoCloseable {
    private record Place(RunnerId runner, NodeId node, int port) {}

    private static final Duration PATH_CHECK = Duration.ofSeconds(1);

    private record Open(Place place, String address, RemoteEngine engine) {}

    private final Cluster cluster;
    private final Telemetry telemetry;
    private final ClusterSecurity security;
    private final EventLoopGroup network =
            new MultiThreadIoEventLoopGroup(1, new DefaultThreadFactory("engines", true), NioIoHandler.newFactory());
    private final Map<InstanceId, Open> open = new ConcurrentHashMap<>();
    private final Subscription subscription;

    public GrpcEngines(Cluster cluster, Telemetry telemetry, ClusterSecurity security) {
        this.cluster = cluster;
        this.telemetry = telemetry;
        this.security = security;
        this.subscription = cluster.subscribe(_ -> closeStale());
        var _ = network.scheduleWithFixedDelay(
                this::closeStale, PATH_CHECK.toMillis(), PATH_CHECK.toMillis(), TimeUnit.MILLISECONDS);
    }

    @Override
    public synchronized Engine of(InstanceId instance) {
        closeStale();
        Place place = placeOf(cluster.state(), instance)
                .orElseThrow(() ->
                        new CaravanException(Failure.UNAVAILABLE, "Instance %s is not ready.".formatted(instance)));
        if (pathsTo(place.node()).filter(List::isEmpty).isPresent()) {
            throw new CaravanException(
                    Failure.UNAVAILABLE,
                    "%s cannot reach %s, which drives the model. Ask another node, or mend the network between them."
                            .formatted(nameOf(cluster.self()), nameOf(place.node())));
        }
        return open.computeIfAbsent(instance, _ -> connect(instance, place)).engine();
    }

    @Override
    public synchronized void close() {
        subscription.close();
        open.values().forEach(entry -> entry.engine().close());
        open.clear();
        var _ = network.shutdownGracefully(0, 1, TimeUnit.SECONDS);
    }

    private Open connect(InstanceId instance, Place place) {
        Endpoint endpoint = new Endpoint(telemetry.addressOf(place.node()), place.port());
        return new Open(
                place,
                endpoint.host(),
                new RemoteEngine(
                        RunnerCalls.channel(place.runner(), endpoint, security, network)
                                .build(),
                        () -> telemetry.recordUse(instance)));
    }

    private synchronized void closeStale() {
        ClusterState state = cluster.state();
        open.forEach((instance, entry) -> {
            if (!placeOf(state, instance).equals(Optional.of(entry.place())) || hasLostItsPath(entry)) {
                open.remove(instance);
                entry.engine().close();
            }
        });
    }

    private boolean hasLostItsPath(Open entry) {
        return pathsTo(entry.place.node)
                .filter(working ->
                        working.stream().noneMatch(link -> link.address().equals(entry.address)))
                .isPresent();
    }

    /** Nothing while it is not known which work. */
    private Optional<List<NodeTelemetry.Link>> pathsTo(NodeId node) {
        return Optional.ofNullable(telemetry.latest().get(cluster.self()))
                .map(own -> own.links().get(node));
    }

    private String nameOf(NodeId node) {
        return Optional.ofNullable(cluster.state().nodes().get(node))
                .map(NodeInfo::name)
                .orElse(node.value());
    }

    private static Optional<Place> placeOf(ClusterState state, InstanceId id) {
        return Optional.ofNullable(state.instances().get(id))
                .filter(state::isReady)
                .flatMap(Instance::driver)
                .map(driver -> new Place(
                        driver.runner(),
                        driver.node(),
                        state.statusOf(driver.runner()).port()));
    }
}
