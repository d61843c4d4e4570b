package dev.caravan.worker.telemetry;

import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.platform.Platform;
import dev.caravan.shared.platform.UnreachableAdvice;
import dev.caravan.shared.state.Endpoint;
import dev.caravan.shared.state.NodeInfo;
import dev.caravan.shared.telemetry.NodeTelemetry.Link;
import dev.caravan.worker.transfer.WorkerChannels;
import java.time.Duration;
import java.util.Collection;
import java.util.Comparator;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.Semaphore;

/** Keeps the working paths to each other node, fastest first. */
final class LinkTable implements AutoCloseable {
    private static final Duration PING_PAUSE = Duration.ofSeconds(1);

    /** With one path there is nothing to switch to, so there is less hurry. */
    private static final Duration PING_PAUSE_OF_ONLY_PATH = Duration.ofSeconds(3);

    private static final int NODES_PER_PAUSE = 8;

    private record Route(NodeId node, Endpoint endpoint) {}

    private final PathWatch.Shared shared;
    private final Runnable changed;
    private final Map<Route, PathWatch> paths = new HashMap<>();
    private final Map<NodeId, List<Link>> links = new ConcurrentHashMap<>();

    LinkTable(WorkerChannels channels, Runnable changed) {
        this.shared = new PathWatch.Shared(channels, new Semaphore(1, true), new UnreachableAdvice(Platform.current()));
        this.changed = changed;
    }

    /** A node is absent until a path to it works, and has an empty list once every one has been given up on. */
    Map<NodeId, List<Link>> links() {
        return Map.copyOf(links);
    }

    synchronized void follow(Collection<NodeInfo> others) {
        Map<Route, Duration> wanted = new HashMap<>();
        for (NodeInfo node : others) {
            Duration pause = (node.addresses().size() > 1 ? PING_PAUSE : PING_PAUSE_OF_ONLY_PATH)
                    .multipliedBy(Math.max(1, others.size() / NODES_PER_PAUSE));
            node.addresses()
                    .forEach(address ->
                            wanted.put(new Route(node.id(), new Endpoint(address, node.workerPort())), pause));
        }
        for (Route route : List.copyOf(paths.keySet())) {
            if (!wanted.containsKey(route)) {
                Objects.requireNonNull(paths.remove(route)).stop();
                links.remove(route.node);
            }
        }
        wanted.forEach((route, pause) -> paths.computeIfAbsent(route, _ -> {
                    PathWatch watch =
                            new PathWatch(route.node, route.endpoint, shared, pause, () -> publish(route.node));
                    watch.start();
                    return watch;
                })
                .pingEvery(pause));
        others.forEach(node -> publish(node.id()));
    }

    /** Measures each working path once more. */
    void measureNow() throws InterruptedException {
        List<PathWatch> all;
        synchronized (this) {
            all = List.copyOf(paths.values());
        }
        for (PathWatch path : all) {
            if (path.link().isPresent()) {
                path.measure();
            }
        }
    }

    private synchronized void publish(NodeId node) {
        List<PathWatch> all = paths.entrySet().stream()
                .filter(path -> path.getKey().node.equals(node))
                .map(Map.Entry::getValue)
                .toList();
        if (all.isEmpty()) {
            return;
        }
        List<Link> before = links.get(node);
        List<Link> working =
                fastestFirst(all.stream().flatMap(path -> path.link().stream()).toList());
        if (!working.isEmpty() || all.stream().allMatch(PathWatch::isGivenUp)) {
            links.put(node, working);
        } else {
            links.remove(node);
        }
        if (!Objects.equals(before, links.get(node))) {
            changed.run();
        }
    }

    static List<Link> fastestFirst(Collection<Link> links) {
        return links.stream()
                .sorted(Comparator.comparingDouble(Link::typicalSeconds))
                .toList();
    }

    @Override
    public void close() {
        follow(List.of());
    }
}
