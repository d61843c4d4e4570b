package dev.caravan.worker.reconcile;

import dev.caravan.shared.id.InstanceId;
import dev.caravan.shared.port.Cluster;
import dev.caravan.shared.port.Subscription;
import dev.caravan.shared.state.ClusterState;
import dev.caravan.shared.state.Command;
import dev.caravan.shared.state.RunnerStatus;
import dev.caravan.worker.library.Library;
import dev.caravan.worker.store.Downloads;
import dev.caravan.worker.store.ModelStore;
import dev.caravan.worker.store.StoredShard;
import dev.caravan.worker.supervise.RunnerAddresses;
import dev.caravan.worker.supervise.RunnerView;
import dev.caravan.worker.supervise.Standby;
import dev.caravan.worker.supervise.Supervisor;
import java.time.Duration;
import java.time.Instant;
import java.util.ArrayList;
import java.util.Collections;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.Semaphore;
import java.util.concurrent.TimeUnit;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Looks at the cluster and at this node whenever either changes, and carries out the {@link Plan}, on one thread. */
public final class Reconciler implements AutoCloseable {
    private static final Logger log = LoggerFactory.getLogger(Reconciler.class);

    // Deadlines and back-offs pass with no event to announce them.
    private static final Duration TICK_WHILE_RECOVERING = Duration.ofMillis(125);
    private static final Duration TICK = Duration.ofSeconds(2);
    private static final Duration LONGEST_REST = Duration.ofSeconds(20);
    private static final Duration PREFIX_CACHE_PERIOD = Duration.ofSeconds(20);

    private final Cluster cluster;
    private final Parts parts;
    private final long shardCacheBytes;
    private final Semaphore changes;
    private final Submissions submissions;
    private final Deletions deletions;
    private final Map<InstanceId, Settled> settled = new HashMap<>();
    private final Subscription subscription;
    private final Thread thread;
    private volatile ClusterState latest = ClusterState.EMPTY;
    private volatile boolean closed;
    private long prefixCachesTrimmedAt = System.nanoTime();

    /** What it looks at and acts through. */
    public record Parts(
            Supervisor supervisor,
            RunnerAddresses addresses,
            LoadOrders orders,
            Library library,
            ModelStore store,
            Downloads downloads) {}

    private record Settled(List<RunnerStatus> statuses, long sinceNanos) {}

    /** The parts release a permit of {@code changes} when something happens to them. */
    public Reconciler(Cluster cluster, Parts parts, long shardCacheBytes, Semaphore changes) {
        this.cluster = cluster;
        this.parts = parts;
        this.shardCacheBytes = shardCacheBytes;
        this.changes = changes;
        this.submissions = new Submissions(cluster, changes::release);
        this.deletions = new Deletions(cluster.self());
        this.subscription = cluster.subscribe(this::observe);
        this.thread = Thread.ofVirtual().name("reconciler").start(this::run);
    }

    private synchronized void observe(ClusterState state) {
        deletions.observe(latest, state);
        latest = state;
        changes.release();
    }

    private void run() {
        try {
            while (!closed) {
                changes.drainPermits();
                var _ = changes.tryAcquire(reconcile().toMillis(), TimeUnit.MILLISECONDS);
            }
        } catch (InterruptedException e) {
            Thread.currentThread().interrupt();
        }
    }

    /** Returns how long to rest if nothing changes. */
    private Duration reconcile() {
        try {
            ClusterState state;
            LocalState local;
            List<StoredShard> shards = parts.store.shards();
            synchronized (this) {
                state = latest;
                local = look(state, shards);
            }
            List<Command> commands = new ArrayList<>();
            Plan.plan(state, local).forEach(action -> carryOut(action, state, commands));
            commands.forEach(deletions::noteSent);
            submissions.send(commands);
            state.instances()
                    .values()
                    .forEach(instance -> instance.driver()
                            .filter(driver -> driver.node().equals(local.self()))
                            .ifPresent(driver -> parts.supervisor.allowParking(
                                    driver.runner(), ParkingRules.spareFor(state, instance))));
            trimPrefixCaches(local);
            boolean awaitsQuiet = tendStandby(state, local);
            return local.runners().values().stream()
                    .map(Reconciler::restFor)
                    .reduce(
                            commands.isEmpty() && !awaitsQuiet ? LONGEST_REST : TICK,
                            (one, other) -> Collections.min(List.of(one, other)));
        } catch (RuntimeException e) {
            log.error("Could not bring this node into line with the cluster; trying again", e);
            return TICK;
        }
    }

    /** Returns whether a change waits for a quiet moment. */
    private boolean tendStandby(ClusterState state, LocalState local) {
        Standby standby = parts.supervisor.standby();
        if (!StandbyRules.isWanted(state, local)) {
            // An instance that has just been placed on fewer nodes may be about to use it.
            if (StandbyRules.isQuiet(state, local)) {
                standby.drop();
            }
            return standby.isStarted();
        }
        if (StandbyRules.isQuiet(state, local)) {
            standby.start();
        }
        return !standby.isStarted();
    }

    private static Duration restFor(RunnerView runner) {
        return switch (runner.status().phase()) {
            case FAILED -> TICK_WHILE_RECOVERING;
            case READY ->
                Collections.max(List.of(TICK_WHILE_RECOVERING, RunnerRules.SERVING_DEADLINE.minus(runner.silence())));
            default -> TICK;
        };
    }

    private LocalState look(ClusterState state, List<StoredShard> shards) {
        boolean scanned = parts.library.hasScanned();
        return new LocalState(
                cluster.self(),
                parts.supervisor.runners(),
                settledTimes(state),
                new LocalState.OwnFiles(parts.library.cards(), parts.library.fingerprints(), scanned),
                shards,
                parts.downloads.all(),
                deletions.among(shards),
                shardCacheBytes,
                parts.addresses.measurements(),
                Instant.now());
    }

    private Map<InstanceId, Duration> settledTimes(ClusterState state) {
        long now = System.nanoTime();
        Map<InstanceId, Duration> times = new HashMap<>();
        settled.keySet().retainAll(state.instances().keySet());
        state.instances().forEach((id, instance) -> {
            var current = new Settled(
                    instance.assignments().stream()
                            .map(assignment -> state.statusOf(assignment.runner()))
                            .toList(),
                    now);
            Settled kept = settled.merge(
                    id, current, (before, after) -> before.statuses.equals(after.statuses) ? before : after);
            times.put(id, Duration.ofNanos(now - kept.sinceNanos));
        });
        return times;
    }

    private void carryOut(Action action, ClusterState state, List<Command> commands) {
        switch (action) {
            case Action.StartRunner(var instance, var assignment) ->
                parts.supervisor.start(assignment.runner(), parts.orders.of(instance, assignment, state));
            case Action.StopRunner(var runner) -> parts.supervisor.stop(runner);
            case Action.KillRunner(var runner, var cause) -> parts.supervisor.kill(runner, cause);
            case Action.LinkRunners(var instance, var driver) ->
                parts.supervisor.link(driver, () -> parts.addresses.lookUp(instance));
            case Action.UnlinkRunners(var driver, var cause) -> parts.supervisor.unlink(driver, cause);
            case Action.MoveLinks(var driver, var better, var cause) ->
                parts.supervisor.moveLinks(driver, better, cause);
            case Action.BeginDownload(var download, var model) -> parts.downloads.start(download, model);
            case Action.DropDownload(var job) -> parts.downloads.drop(job);
            case Action.DeleteShard(var shard) -> parts.store.delete(shard);
            case Action.Submit(var command) -> commands.add(command);
        }
    }

    // A runner that is still fetching or restarting has not claimed its folder yet.
    private void trimPrefixCaches(LocalState local) {
        boolean allServe = local.runners().values().stream()
                .allMatch(runner -> runner.status().phase() == RunnerStatus.Phase.READY);
        if (allServe && System.nanoTime() - prefixCachesTrimmedAt > PREFIX_CACHE_PERIOD.toNanos()) {
            prefixCachesTrimmedAt = System.nanoTime();
            parts.orders.trimPrefixCaches();
        }
    }

    /** Returns once it will start nothing more. */
    @Override
    public void close() {
        subscription.close();
        closed = true;
        changes.release();
        try {
            thread.join();
        } catch (InterruptedException e) {
            Thread.currentThread().interrupt();
        }
    }
}
