package dev.caravan.worker;

import com.google.protobuf.ByteString;
import dev.caravan.proto.runner.Load;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.port.Cluster;
import dev.caravan.shared.port.Models;
import dev.caravan.shared.port.Peers;
import dev.caravan.shared.port.Telemetry;
import dev.caravan.shared.state.NodeInfo;
import dev.caravan.shared.telemetry.NodeTelemetry;
import dev.caravan.worker.hub.HubClient;
import dev.caravan.worker.library.Library;
import dev.caravan.worker.reconcile.LoadOrders;
import dev.caravan.worker.reconcile.Reconciler;
import dev.caravan.worker.runner.RunnerMain;
import dev.caravan.worker.store.ClusterModels;
import dev.caravan.worker.store.ClusterOrigins;
import dev.caravan.worker.store.Downloads;
import dev.caravan.worker.store.ModelStore;
import dev.caravan.worker.store.PrefixCaches;
import dev.caravan.worker.supervise.RunnerAddresses;
import dev.caravan.worker.supervise.RunnerProbeService;
import dev.caravan.worker.supervise.Supervisor;
import dev.caravan.worker.telemetry.HardwareProbe;
import dev.caravan.worker.telemetry.IdleProbe;
import dev.caravan.worker.telemetry.Lessons;
import dev.caravan.worker.telemetry.LinkProbeService;
import dev.caravan.worker.telemetry.Machine;
import dev.caravan.worker.telemetry.NameClashes;
import dev.caravan.worker.telemetry.TelemetryExchange;
import dev.caravan.worker.transfer.TransferService;
import dev.caravan.worker.transfer.WorkerChannels;
import io.grpc.Server;
import io.grpc.netty.NettyServerBuilder;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import java.util.concurrent.Semaphore;
import java.util.concurrent.TimeUnit;
import java.util.function.Consumer;
import java.util.function.Supplier;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * The part of a node that holds models and keeps their runners going. It is opened before the node joins, since the
 * node announces its hardware and port, and started after. llama.cpp runs only in its child processes.
 */
public final class Worker implements AutoCloseable {
    private final WorkerSettings settings;
    private final Path storeFolder;
    private final Machine machine = new Machine();
    private final HardwareProbe.Result probed;
    private final Lessons lessons;
    private final Semaphore changes = new Semaphore(0);
    private final HubClient hub;
    private final Library library;
    private final ModelStore store;
    private final Supervisor supervisor;
    private final WorkerChannels channels;
    private final LinkProbeService linkProbe = new LinkProbeService();
    private final RunnerProbeService runnerProbe;
    private final Server server;
    private volatile @Nullable Started started;

    private record Started(
            TelemetryExchange telemetry,
            ClusterModels models,
            Downloads downloads,
            Reconciler reconciler,
            IdleProbe idleProbe) {}

    private Worker(WorkerSettings settings) throws IOException {
        this.settings = settings;
        this.storeFolder =
                Files.createDirectories(settings.home().toAbsolutePath().resolve("store"));
        this.probed = HardwareProbe.probe(
                settings.home().resolve("hardware.json"),
                machine,
                new HardwareProbe.Choices(settings.threads(), settings.memoryBytes(), settings.devices()));
        this.lessons = new Lessons(settings.home().resolve("speeds.json"), probed);
        this.hub = new HubClient(settings.hub());
        this.library = new Library(
                settings.modelFolders(),
                settings.environment(),
                storeFolder.resolveSibling("fingerprints.json"),
                this::storeChanged);
        this.store = new ModelStore(storeFolder, library, hub, this::storeChanged);
        this.supervisor = new Supervisor(RunnerMain.class.getName(), changes::release);
        this.runnerProbe = new RunnerProbeService(supervisor);
        this.channels = new WorkerChannels(settings.security());
        this.server = NettyServerBuilder.forAddress(
                        new InetSocketAddress(settings.bindAddress(), 0),
                        settings.security().serverCredentials())
                .addService(new TransferService(store))
                .addService(runnerProbe)
                .addService(linkProbe)
                // Every handler answers at once or hands over to a thread of its own.
                .directExecutor()
                .keepAliveTime(1, TimeUnit.MINUTES)
                .permitKeepAliveTime(WorkerChannels.KEEP_ALIVE.toSeconds() / 2, TimeUnit.SECONDS)
                .build()
                .start();
    }

    /** Measures the machine if that is not done yet, reads the models folders and listens on a free port. */
    public static Worker open(WorkerSettings settings) {
        try {
            return new Worker(settings);
        } catch (IOException e) {
            throw new CaravanException(
                    Failure.INTERNAL,
                    "Could not start the worker in %s on %s: %s".formatted(settings.home(), settings.bindAddress(), e),
                    e);
        }
    }

    public NodeInfo.Hardware hardware() {
        return probed.hardware();
    }

    public int port() {
        return server.getPort();
    }

    /** @deprecated Use {@link #start(Cluster, Peers, Supplier, Consumer)}. */
    @Deprecated
    public void start(Cluster cluster, Peers peers) {
        start(cluster, peers, List::of, _ -> {});
    }

    /**
     * Starts it with the rest of the node.
     *
     * @param warnings what else is wrong with the node, to go out with its figures
     * @param onPaths is told the other nodes' addresses that work, the fastest of each first, when they change
     */
    public void start(Cluster cluster, Peers peers, Supplier<List<String>> warnings, Consumer<List<String>> onPaths) {
        linkProbe.answerAs(cluster.self());
        runnerProbe.follow(cluster);
        var activity = new TelemetryExchange.Activity(
                storeFolder,
                store::progress,
                () -> modelProblems(cluster),
                () -> Stream.concat(warnings.get().stream(), supervisor.warnings().stream())
                        .toList(),
                lessons,
                () -> {
                    changes.release();
                    Optional.ofNullable(started)
                            .ifPresent(running -> onPaths.accept(running.telemetry.own().links().values().stream()
                                    .flatMap(List::stream)
                                    .map(NodeTelemetry.Link::address)
                                    .toList()));
                });
        var telemetry = new TelemetryExchange(cluster, peers, channels, machine, activity);
        supervisor.onStepTimes(telemetry::noteStepTimes);
        var origins = new ClusterOrigins(cluster, telemetry, channels);
        var models = new ClusterModels(cluster, peers, library, store, hub, origins);
        var downloads = new Downloads(store, origins, changes::release);
        var prefixCaches = new PrefixCaches(storeFolder.resolveSibling("prefix-cache"), settings.diskCacheBytes());
        Load common = Load.newBuilder()
                .setThreads(probed.threads())
                .addAllDevices(probed.devices())
                .setBindAddress(settings.bindAddress())
                .setClusterKey(ByteString.copyFrom(settings.security().key()))
                .build();
        var parts = new Reconciler.Parts(
                supervisor,
                new RunnerAddresses(cluster, telemetry, supervisor, channels),
                new LoadOrders(store, origins, models::adapterFingerprint, prefixCaches, common),
                library,
                store,
                downloads);
        started = new Started(
                telemetry,
                models,
                downloads,
                new Reconciler(cluster, parts, settings.shardCacheBytes(), changes),
                new IdleProbe(probed, lessons, () -> !supervisor.runners().isEmpty(), telemetry::own));
    }

    public long runnerRestarts() {
        return supervisor.restarts();
    }

    public Models models() {
        return started().models;
    }

    public Telemetry telemetry() {
        return started().telemetry;
    }

    private Started started() {
        return Objects.requireNonNull(started, "The worker has not been started.");
    }

    private Map<ModelId, String> modelProblems(Cluster cluster) {
        Map<ModelId, String> problems = new HashMap<>(library.problems());
        problems.putAll(NameClashes.among(library.cards(), cluster.state(), cluster.self()));
        return problems;
    }

    private void storeChanged() {
        changes.release();
        Optional.ofNullable(started).ifPresent(running -> running.telemetry.announce());
    }

    /** Returns once every runner has gone. */
    @Override
    public void close() {
        Optional.ofNullable(started).ifPresent(running -> {
            running.idleProbe.close();
            running.reconciler.close();
            running.downloads.close();
            running.telemetry.close();
        });
        supervisor.close();
        lessons.close();
        library.close();
        channels.close();
        server.shutdownNow();
    }
}
