package dev.caravan.master;

import dev.caravan.master.log.FileJournal;
import dev.caravan.master.log.RecentEvents;
import dev.caravan.master.membership.Network;
import dev.caravan.master.membership.NetworkSettings;
import dev.caravan.master.membership.PeerQuestions;
import dev.caravan.master.replication.Replica;
import dev.caravan.master.replication.Surroundings;
import dev.caravan.proto.cluster.Wire;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.id.CommandId;
import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.id.RunnerId;
import dev.caravan.shared.platform.Platform;
import dev.caravan.shared.platform.UnreachableAdvice;
import dev.caravan.shared.port.Cluster;
import dev.caravan.shared.port.EventHistory;
import dev.caravan.shared.port.Peers;
import dev.caravan.shared.port.Subscription;
import dev.caravan.shared.port.Telemetry;
import dev.caravan.shared.state.Absence;
import dev.caravan.shared.state.ClusterState;
import dev.caravan.shared.state.Command;
import dev.caravan.shared.state.NodeInfo;
import dev.caravan.shared.telemetry.NodeTelemetry;
import java.io.IOException;
import java.nio.file.Path;
import java.time.Instant;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionException;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.Executors;
import java.util.concurrent.RejectedExecutionException;
import java.util.concurrent.ScheduledExecutorService;
import java.util.concurrent.TimeUnit;
import java.util.function.Consumer;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** A node's part in the control plane. One thread takes every view, message and command in turn. */
public final class ControlPlane implements Cluster, AutoCloseable {
    private static final Logger LOG = LoggerFactory.getLogger(ControlPlane.class);
    private static final int JOIN_SECONDS = 60;

    private volatile NodeInfo node;
    private final FileJournal journal;
    private final Chronicle chronicle;
    private final Network network;
    private final PeerQuestions peers;
    private final RecentEvents history = new RecentEvents();
    private final ScheduledExecutorService thread = Executors.newSingleThreadScheduledExecutor(
            Thread.ofPlatform().name("control").daemon().factory());
    private final List<Consumer<ClusterState>> listeners = new CopyOnWriteArrayList<>();
    private final CompletableFuture<Void> joined = new CompletableFuture<>();
    private final CompletableFuture<String> expelled = new CompletableFuture<>();
    private volatile ClusterState state = ClusterState.EMPTY;
    private volatile Supplier<Map<NodeId, NodeTelemetry>> telemetry = Map::of;
    private @Nullable Replica replica;

    public ControlPlane(NodeInfo node, Path logFile, NetworkSettings settings) throws IOException {
        this.node = node;
        this.journal = new FileJournal(logFile);
        this.chronicle = new Chronicle(journal.recovered().state(), Instant.now());
        this.network = new Network(settings);
        this.peers = new PeerQuestions(network);
        network.onUnreachable(new UnreachableAdvice(Platform.current())::accept);
    }

    /** Returns once this node is in the state, or fails with the reason why it cannot be. */
    public void join() {
        network.connect(view -> run(() -> replica().onView(view)), (from, message) -> {
            if (message.hasPeer()) {
                peers.onMessage(from, message.getPeer());
            } else {
                run(() -> replica().onMessage(from, message));
            }
        });
        var _ = thread.scheduleWithFixedDelay(() -> run(() -> replica().tick()), 1, 1, TimeUnit.SECONDS);
        try {
            joined.orTimeout(JOIN_SECONDS, TimeUnit.SECONDS).join();
        } catch (CompletionException e) {
            throw e.getCause() instanceof CaravanException refusal
                    ? refusal
                    : new CaravanException(
                            Failure.UNAVAILABLE, "The cluster's master did not let this node in within a minute.", e);
        }
    }

    /** Lets re-placement use measured links. */
    public void use(Telemetry measurements) {
        telemetry = measurements::latest;
    }

    /** This machine has other addresses now. */
    public void useAddresses(List<String> addresses) {
        network.useAddresses(addresses);
        // With none, the last ones are still the likeliest to come back.
        if (!addresses.isEmpty()) {
            NodeInfo moved = node.at(addresses);
            node = moved;
            run(() -> Optional.ofNullable(replica).ifPresent(joinedReplica -> joinedReplica.update(moved)));
        }
    }

    /** The other nodes' addresses that work, the fastest of each first. */
    public void preferAddresses(List<String> others) {
        network.preferAddresses(others);
    }

    /** What is wrong with this node's part in the control plane for now. */
    public List<String> warnings() {
        return journal.problem().stream().toList();
    }

    public Peers peers() {
        return peers;
    }

    public EventHistory history() {
        return history;
    }

    public int port() {
        return network.port();
    }

    /** Completes, with the reason, if a master refuses this node after it has joined. */
    public CompletableFuture<String> expelled() {
        return expelled;
    }

    @Override
    public NodeId self() {
        return node.id();
    }

    @Override
    public ClusterState state() {
        return state;
    }

    @Override
    public Map<NodeId, Absence> absences() {
        return chronicle.absences();
    }

    @Override
    public CompletableFuture<Void> submit(CommandId id, Command command) {
        CompletableFuture<Void> outcome = new CompletableFuture<>();
        run(() -> replica().submit(id, command, outcome));
        return outcome;
    }

    @Override
    public Subscription subscribe(Consumer<ClusterState> listener) {
        listeners.add(listener);
        run(() -> listener.accept(state));
        return () -> listeners.remove(listener);
    }

    @Override
    public void close() throws IOException {
        network.close();
        thread.close();
        journal.close();
    }

    private Replica replica() {
        if (replica == null) {
            replica = new Replica(network.self(), node, journal.recovered(), journal, new Outside());
        }
        return replica;
    }

    private void run(Runnable task) {
        try {
            thread.execute(() -> {
                try {
                    task.run();
                } catch (RuntimeException e) {
                    LOG.error("The control plane failed at a step", e);
                }
            });
        } catch (RejectedExecutionException closed) {
            LOG.debug("The control plane is closed");
        }
    }

    private final class Outside implements Surroundings {
        @Override
        public void send(String member, Wire.Message message) {
            network.send(member, message);
        }

        @Override
        public long nowMillis() {
            return System.currentTimeMillis();
        }

        @Override
        public RunnerId newRunnerId() {
            return RunnerId.random();
        }

        @Override
        public Map<NodeId, NodeTelemetry> telemetry() {
            return telemetry.get();
        }

        @Override
        public void applied(ClusterState next, Wire.@Nullable Batch batch) {
            chronicle.follow(next, Instant.now());
            state = next;
            Optional.ofNullable(batch).ifPresent(history::add);
            joined.complete(null);
            listeners.forEach(listener -> listener.accept(next));
        }

        @Override
        public void refused(String reason) {
            joined.completeExceptionally(new CaravanException(Failure.CONFLICT, reason));
            expelled.complete(reason);
        }
    }
}
