package dev.caravan.worker.telemetry;

import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.state.Endpoint;
import dev.caravan.shared.telemetry.NodeTelemetry.Link;
import dev.caravan.worker.transfer.WorkerChannels;
import io.grpc.StatusException;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayDeque;
import java.util.Collections;
import java.util.Deque;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.Semaphore;
import java.util.concurrent.TimeUnit;
import java.util.function.BiConsumer;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Watches one address of another node, on threads of its own, so that a silent one holds up no other. */
final class PathWatch {
    private static final Logger log = LoggerFactory.getLogger(PathWatch.class);

    /** The first look is often taken while both nodes are busy starting, so the next comes soon. */
    private static final Duration FIRST_PAUSE = Duration.ofMillis(500);

    private static final Duration LONGEST_PAUSE = Duration.ofMinutes(2);
    private static final Duration PING_TIMEOUT = Duration.ofMillis(1500);
    private static final Duration CONNECT_TIMEOUT = Duration.ofSeconds(3);
    private static final Duration LONGEST_RETRY = Duration.ofSeconds(4);
    private static final int MISSES_TO_BE_DOWN = 2;

    /** Longer than it takes membership to drop a silent node, so that this is said only of one that others reach. */
    private static final Duration GIVEN_UP_AFTER = Duration.ofSeconds(8);

    /** The figures are the best of this many, so one bad measurement never counts and a slower link shows in time. */
    private static final int MEASUREMENTS_KEPT = 3;

    /**
     * What all paths have in common.
     *
     * @param turn measurements made at once would share the network card
     * @param onUnreachable hears why a path that does not work failed again
     */
    record Shared(WorkerChannels channels, Semaphore turn, BiConsumer<String, Throwable> onUnreachable) {}

    private final NodeId node;
    private final Endpoint endpoint;
    private final Shared shared;
    private final Runnable changed;
    private final Deque<Link> measurements = new ArrayDeque<>();
    private final Thread watcher;
    private volatile Duration pingPause;
    private int misses;
    private long failingSince;

    PathWatch(NodeId node, Endpoint endpoint, Shared shared, Duration pingPause, Runnable changed) {
        this.node = node;
        this.endpoint = endpoint;
        this.shared = shared;
        this.pingPause = pingPause;
        this.changed = changed;
        this.watcher = Thread.ofVirtual().name("path-" + endpoint).unstarted(this::watch);
    }

    void start() {
        watcher.start();
    }

    void stop() {
        watcher.interrupt();
    }

    void pingEvery(Duration pause) {
        pingPause = pause;
    }

    /** Empty unless it works. */
    synchronized Optional<Link> link() {
        return measurements.stream()
                .reduce((one, other) -> new Link(
                        one.address(),
                        Math.min(one.roundTripSeconds(), other.roundTripSeconds()),
                        Math.max(one.bytesPerSecond(), other.bytesPerSecond())));
    }

    /** The count matters too, since time also passes while this machine sleeps. */
    synchronized boolean isGivenUp() {
        return misses > MISSES_TO_BE_DOWN && System.nanoTime() - failingSince > GIVEN_UP_AFTER.toNanos();
    }

    void measure() throws InterruptedException {
        boolean myTurn = shared.turn.tryAcquire(1, TimeUnit.SECONDS);
        try {
            note(LinkMeter.measure(shared.channels.to(endpoint), node, endpoint.host()));
            changed.run();
        } catch (StatusException | IOException e) {
            log.debug("Could not measure the link to {}: {}", endpoint, e.getMessage());
        } finally {
            if (myTurn) {
                shared.turn.release();
            }
        }
    }

    private void watch() {
        // A path can go in the middle of a measurement, and must be missed as soon as at any other time.
        Thread measuring = null;
        try {
            while (true) {
                boolean working = link().isPresent();
                if (answers(working ? PING_TIMEOUT : CONNECT_TIMEOUT)) {
                    measuring = measuring != null
                            ? measuring
                            : Thread.ofVirtual().name("link-meter").start(this::keepMeasuring);
                    Thread.sleep(pingPause);
                } else {
                    int missed = noteMiss();
                    if (missed >= MISSES_TO_BE_DOWN) {
                        Optional.ofNullable(measuring).ifPresent(Thread::interrupt);
                        measuring = null;
                        // That ends the transfers on it, and the next try does not wait behind a connection that hangs.
                        shared.channels.drop(endpoint);
                        changed.run();
                        Thread.sleep(Collections.min(List.of(FIRST_PAUSE.multipliedBy(missed - 1L), LONGEST_RETRY)));
                    }
                }
            }
        } catch (InterruptedException left) {
            Optional.ofNullable(measuring).ifPresent(Thread::interrupt);
        }
    }

    private void keepMeasuring() {
        try {
            for (Duration pause = FIRST_PAUSE;
                    ;
                    pause = Collections.min(List.of(pause.multipliedBy(4), LONGEST_PAUSE))) {
                measure();
                Thread.sleep(link().isPresent() ? pause : FIRST_PAUSE);
            }
        } catch (InterruptedException down) {
            // It starts afresh when the path works again.
        }
    }

    private boolean answers(Duration timeout) throws InterruptedException {
        try {
            LinkMeter.ping(shared.channels.to(endpoint), node, timeout);
            synchronized (this) {
                misses = 0;
            }
            return true;
        } catch (StatusException | IOException e) {
            log.debug("No link to {} at {}: {}", node, endpoint, e.getMessage());
            shared.onUnreachable.accept(endpoint.host(), e);
            return false;
        }
    }

    private synchronized int noteMiss() {
        failingSince = misses == 0 ? System.nanoTime() : failingSince;
        if (++misses >= MISSES_TO_BE_DOWN) {
            measurements.clear();
        }
        return misses;
    }

    private synchronized void note(Link link) {
        if (misses < MISSES_TO_BE_DOWN) {
            measurements.add(link);
        }
        if (measurements.size() > MEASUREMENTS_KEPT) {
            measurements.removeFirst();
        }
    }
}
