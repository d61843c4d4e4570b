package dev.caravan.worker.telemetry;

import com.google.protobuf.InvalidProtocolBufferException;
import dev.caravan.proto.runner.StepTimes;
import dev.caravan.proto.telemetry.NodeReport;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.id.InstanceId;
import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.id.RunnerId;
import dev.caravan.shared.port.Cluster;
import dev.caravan.shared.port.Peers;
import dev.caravan.shared.port.Subscription;
import dev.caravan.shared.port.Telemetry;
import dev.caravan.shared.state.Assignment;
import dev.caravan.shared.state.ClusterState;
import dev.caravan.shared.state.Instance;
import dev.caravan.shared.state.KnownModel;
import dev.caravan.shared.state.NodeInfo;
import dev.caravan.shared.telemetry.Achieved;
import dev.caravan.shared.telemetry.NodeTelemetry;
import dev.caravan.shared.telemetry.NodeTelemetry.DownloadProgress;
import dev.caravan.shared.telemetry.NodeTelemetry.Link;
import dev.caravan.worker.transfer.WorkerChannels;
import java.io.File;
import java.nio.file.Path;
import java.time.Duration;
import java.time.Instant;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.Semaphore;
import java.util.concurrent.TimeUnit;
import java.util.function.Supplier;
import java.util.stream.Collectors;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Broadcasts this node's figures, seldom when it is idle, and keeps the latest of every other node. */
public final class TelemetryExchange implements Telemetry, AutoCloseable {
    private static final Logger log = LoggerFactory.getLogger(TelemetryExchange.class);
    private static final String TOPIC = "telemetry";
    private static final Duration IDLE_PERIOD = Duration.ofSeconds(10);
    private static final Duration BUSY_PERIOD = Duration.ofMillis(500);
    private static final Duration SHORTEST_PERIOD = Duration.ofMillis(100);

    /** Every node hears from every other, so larger clusters speak less often. */
    private static final int NODES_PER_PERIOD = 8;

    private final Cluster cluster;
    private final Peers peers;
    private final Machine machine;
    private final Activity activity;
    private final Semaphore news = new Semaphore(0);
    private final LinkTable links;
    private final Map<NodeId, NodeTelemetry> reports = new ConcurrentHashMap<>();
    private final Map<InstanceId, Instant> lastUsed = new ConcurrentHashMap<>();
    private final Subscription subscription;
    private final Thread broadcaster;
    private Map<NodeId, NodeInfo> members = Map.of();
    private Map<ModelId, KnownModel> models = Map.of();

    /**
     * What the rest of the worker has to tell.
     *
     * @param disk a folder on the disk that shards go to
     * @param pathsChanged is told when some node has other working paths, or in another order
     */
    public record Activity(
            Path disk,
            Supplier<List<DownloadProgress>> downloads,
            Supplier<Map<ModelId, String>> modelProblems,
            Supplier<List<String>> warnings,
            @Nullable Lessons lessons,
            Runnable pathsChanged) {
        /** @deprecated Use the constructor that takes every component. */
        @Deprecated
        public Activity(
                Path disk, Supplier<List<DownloadProgress>> downloads, Supplier<Map<ModelId, String>> modelProblems) {
            this(disk, downloads, modelProblems, List::of, null, () -> {});
        }
    }

    public TelemetryExchange(
            Cluster cluster, Peers peers, WorkerChannels channels, Machine machine, Activity activity) {
        this.cluster = cluster;
        this.peers = peers;
        this.machine = machine;
        this.activity = activity;
        this.links = new LinkTable(channels, news::release);
        reports.put(cluster.self(), sample());
        peers.answer(TOPIC, this::receive);
        this.subscription = cluster.subscribe(state -> {
            // A name clash shows only once the other file is known.
            if (!state.models().equals(models)) {
                models = state.models();
                news.release();
            }
            if (!state.nodes().equals(members)) {
                // What a node said before it left may no longer hold when it is back.
                reports.keySet()
                        .removeIf(node ->
                                members.containsKey(node) && !state.nodes().containsKey(node));
                members = state.nodes();
                channels.retain(members.values());
                links.follow(members.values().stream()
                        .filter(node -> !node.id().equals(cluster.self()))
                        .toList());
                news.release();
            }
        });
        this.broadcaster = Thread.ofVirtual().name("telemetry").start(this::broadcast);
    }

    @Override
    public Map<NodeId, NodeTelemetry> latest() {
        Map<NodeId, NodeTelemetry> latest = new HashMap<>(reports);
        latest.keySet().retainAll(cluster.state().nodes().keySet());
        return latest;
    }

    @Override
    public String addressOf(NodeId node) {
        // This machine's other addresses may go at any time.
        if (node.equals(cluster.self())) {
            return "127.0.0.1";
        }
        List<Link> measured = links.links().getOrDefault(node, List.of());
        if (!measured.isEmpty()) {
            return measured.getFirst().address();
        }
        NodeInfo info = cluster.state().nodes().get(node);
        if (info == null) {
            throw new CaravanException(Failure.UNAVAILABLE, "Node %s has left the cluster.".formatted(node));
        }
        return info.addresses().getFirst();
    }

    @Override
    public void recordUse(InstanceId instance) {
        Instant now = Instant.now();
        Instant before = lastUsed.put(instance, now);
        // Steady use is broadcast each second, not with each request.
        if (before == null || before.getEpochSecond() != now.getEpochSecond()) {
            news.release();
        }
    }

    @Override
    public void measureLinks() throws InterruptedException {
        links.measureNow();
        keep(cluster.self(), sample());
    }

    /** Learns from what one of this node's runners says its steps take. */
    public void noteStepTimes(RunnerId runner, StepTimes times) {
        Lessons lessons = activity.lessons();
        for (Instance instance : cluster.state().instances().values()) {
            for (Assignment held : instance.assignments()) {
                if (lessons != null && held.runner().equals(runner)) {
                    lessons.learn(instance, held, times, this::measuredAddressOf);
                    news.release();
                }
            }
        }
    }

    /** This node's own latest figures. */
    public NodeTelemetry own() {
        return Objects.requireNonNullElseGet(reports.get(cluster.self()), this::sample);
    }

    private Optional<String> measuredAddressOf(NodeId node) {
        return links.links().getOrDefault(node, List.of()).stream()
                .map(Link::address)
                .findFirst();
    }

    /** Returns whether it is the first from that node. */
    private boolean keep(NodeId node, NodeTelemetry report) {
        NodeTelemetry before = reports.put(node, report);
        if (before == null || !pathsIn(before).equals(pathsIn(report))) {
            activity.pathsChanged().run();
        }
        return before == null;
    }

    private static Map<NodeId, List<String>> pathsIn(NodeTelemetry report) {
        return report.links().entrySet().stream()
                .collect(Collectors.toMap(
                        Map.Entry::getKey,
                        paths -> paths.getValue().stream().map(Link::address).toList()));
    }

    /** Broadcasts soon, as something has changed. */
    public void announce() {
        news.release();
    }

    private Optional<byte[]> receive(byte[] message) {
        try {
            NodeReport report = NodeReport.parseFrom(message);
            NodeId node = new NodeId(report.getNodeId());
            // A node that has just started has missed what the others said before it listened.
            if (!node.equals(cluster.self()) && keep(node, NodeReports.decode(report))) {
                news.release();
            }
        } catch (InvalidProtocolBufferException e) {
            log.debug("Ignoring telemetry that does not parse", e);
        }
        return Optional.empty();
    }

    private void broadcast() {
        try {
            while (true) {
                news.drainPermits();
                boolean downloading = publish();
                int crowding = Math.max(1, cluster.state().nodes().size() / NODES_PER_PERIOD);
                Thread.sleep(SHORTEST_PERIOD.multipliedBy(crowding));
                Duration period = (downloading ? BUSY_PERIOD : IDLE_PERIOD).multipliedBy(crowding);
                var _ = news.tryAcquire(period.toMillis(), TimeUnit.MILLISECONDS);
            }
        } catch (InterruptedException closed) {
            // The node is stopping.
        }
    }

    private boolean publish() {
        try {
            ClusterState state = cluster.state();
            lastUsed.keySet().retainAll(state.instances().keySet());
            reports.keySet().retainAll(state.nodes().keySet());
            NodeTelemetry own = sample();
            keep(cluster.self(), own);
            Optional.ofNullable(activity.lessons()).ifPresent(Lessons::saveNowAndThen);
            if (state.nodes().size() > 1) {
                // A report that is lost is made good by the next.
                var _ = peers.askAll(
                        TOPIC, NodeReports.encode(cluster.self(), own).toByteArray());
            }
            return !own.downloads().isEmpty();
        } catch (RuntimeException e) {
            log.debug("Could not broadcast telemetry", e);
            return false;
        }
    }

    private NodeTelemetry sample() {
        File disk = activity.disk().toFile();
        return new NodeTelemetry(
                machine.ramTotal(),
                machine.ramAvailable(),
                disk.getTotalSpace(),
                disk.getUsableSpace(),
                machine.cpuLoad(),
                links.links(),
                activity.downloads().get(),
                Map.copyOf(lastUsed),
                activity.modelProblems().get(),
                Optional.ofNullable(activity.lessons())
                        .map(lessons -> lessons.achieved(this::measuredAddressOf))
                        .orElse(Achieved.NOTHING),
                activity.warnings().get());
    }

    @Override
    public void close() {
        subscription.close();
        broadcaster.interrupt();
        links.close();
    }
}
