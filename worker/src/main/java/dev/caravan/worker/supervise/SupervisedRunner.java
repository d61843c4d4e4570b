package dev.caravan.worker.supervise;

import dev.caravan.proto.runner.Connect;
import dev.caravan.proto.runner.RunnerOrder;
import dev.caravan.proto.runner.RunnerReport;
import dev.caravan.proto.runner.StepTimes;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.id.RunnerId;
import dev.caravan.shared.state.RunnerStatus;
import dev.caravan.shared.state.RunnerStatus.Phase;
import java.io.IOException;
import java.time.Duration;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;
import java.util.function.Consumer;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** One runner id on this node, through all the processes that serve it in turn. */
final class SupervisedRunner {
    private static final Logger log = LoggerFactory.getLogger(SupervisedRunner.class);

    /** A runner that served this long before it failed starts its back-off afresh. */
    private static final Duration HEALTHY = Duration.ofSeconds(30);

    private static final Duration RELINK_PAUSE = Duration.ofMillis(100);

    private final RunnerId id;
    private final Standby standby;
    private final Runnable changed;
    private final Consumer<StepTimes> timed;

    private RunnerStatus status = RunnerStatus.IDLE;
    private long reportedAt = System.nanoTime();
    private long phaseSince = reportedAt;
    private int failures;
    private List<String> warnings = List.of();
    private RunnerOrder allowance = RunnerOrder.getDefaultInstance();
    private boolean linkLost;
    private boolean linking;
    private boolean stopping;
    private @Nullable Connect links;
    private @Nullable Thread life;
    private @Nullable RunnerProcess process;

    SupervisedRunner(RunnerId id, Standby standby, Runnable changed, Consumer<StepTimes> timed) {
        this.timed = timed;
        this.id = id;
        this.standby = standby;
        this.changed = changed;
    }

    synchronized RunnerView view() {
        return new RunnerView(
                status, Duration.ofNanos(System.nanoTime() - reportedAt), failures, linkLost, linking, stopping, links);
    }

    synchronized List<String> warnings() {
        return warnings;
    }

    synchronized boolean isGone() {
        return stopping && life == null;
    }

    /** 0 unless its process is alive and has loaded its shard. */
    synchronized int listeningPort() {
        return process != null && process.isAlive() ? status.port() : 0;
    }

    synchronized void start(LoadOrder order) {
        enter(RunnerStatus.IDLE);
        life = Thread.ofVirtual().name("runner-" + id).start(() -> end(live(order)));
    }

    /** Sends the driver the ports that {@code lookUp} finds, unless the process was replaced meanwhile. */
    synchronized void link(Supplier<Optional<Connect>> lookUp) {
        RunnerProcess driver = process;
        if (driver == null) {
            return;
        }
        linking = true;
        Thread.ofVirtual()
                .name("link-" + id)
                .start(() -> lookUp.get()
                        .ifPresentOrElse(connect -> connect(driver, connect), () -> linkAgainShortly(driver)));
    }

    synchronized void unlink(String why) {
        if (process != null && links != null) {
            links = null;
            process.send(RunnerOrder.newBuilder().setUnlink(why).build());
        }
    }

    synchronized void moveLinks(Connect better, String why) {
        if (process != null && links != null) {
            log.info("Runner {} moves its links: {}", id, why);
            links = better;
            process.send(RunnerOrder.newBuilder().setMoveLinks(better).build());
        }
    }

    synchronized void allow(RunnerOrder memory) {
        if (process != null && !stopping && status.phase() == Phase.READY && !memory.equals(allowance)) {
            allowance = memory;
            process.send(memory);
        }
    }

    private synchronized void connect(RunnerProcess driver, Connect connect) {
        if (driver.equals(process)) {
            links = connect;
            driver.send(RunnerOrder.newBuilder().setConnect(connect).build());
            changed.run();
        }
    }

    private void linkAgainShortly(RunnerProcess driver) {
        CompletableFuture.delayedExecutor(RELINK_PAUSE.toMillis(), TimeUnit.MILLISECONDS)
                .execute(() -> linkAgain(driver));
    }

    private synchronized void linkAgain(RunnerProcess driver) {
        if (driver.equals(process)) {
            linking = false;
            changed.run();
        }
    }

    synchronized void kill(String why) {
        if (process != null) {
            reportedAt = System.nanoTime();
            process.kill(why);
        }
    }

    synchronized void stop() {
        stopping = true;
        if (process != null) {
            process.stop();
        } else if (life != null) {
            life.interrupt();
        }
    }

    void awaitEnd() throws InterruptedException {
        Thread running;
        synchronized (this) {
            running = life;
        }
        if (running != null) {
            running.join();
        }
    }

    private RunnerReport live(LoadOrder order) {
        try (order) {
            return spawn(RunnerOrder.newBuilder().setLoad(order.await()).build())
                    .ended()
                    .join();
        } catch (InterruptedException stopped) {
            return RunnerProcess.failure("The runner was stopped.");
        } catch (CaravanException e) {
            return RunnerProcess.failure(e.getMessage());
        } catch (IOException | RuntimeException e) {
            log.debug("Runner {} did not start", id, e);
            return RunnerProcess.failure("The runner could not be started: " + e);
        }
    }

    private synchronized RunnerProcess spawn(RunnerOrder load) throws IOException, InterruptedException {
        if (stopping) {
            throw new InterruptedException();
        }
        Process child = standby.take();
        log.info("Runner {} is process {}", id, child.pid());
        RunnerProcess started = RunnerProcess.follow(child, this::onReport);
        process = started;
        allowance = RunnerOrder.getDefaultInstance();
        started.send(load);
        enter(new RunnerStatus(Phase.LOADING, 0, null));
        return started;
    }

    private synchronized void onReport(RunnerReport report) {
        if (warnings.isEmpty()) {
            report.getWarningsList().forEach(warning -> log.warn("{}", warning));
        }
        warnings = List.copyOf(report.getWarningsList());
        if (report.hasStepTimes()) {
            timed.accept(report.getStepTimes());
        }
        if (report.getLinkLost() && process != null) {
            log.info("Runner {} keeps its weights, and waits to be linked again: {}", id, report.getError());
            links = null;
            linkAgainShortly(process);
        }
        Phase phase = switch (report.getPhase()) {
            case CONNECTING -> Phase.CONNECTING;
            case WARMING_UP -> Phase.WARMING_UP;
            case READY -> Phase.READY;
            default -> status.phase();
        };
        enter(new RunnerStatus(phase, report.getPort() == 0 ? status.port() : report.getPort(), null));
    }

    private synchronized void end(RunnerReport last) {
        boolean wasHealthy = status.phase() == Phase.READY && System.nanoTime() - phaseSince > HEALTHY.toNanos();
        failures = wasHealthy ? 1 : failures + 1;
        linkLost = last.getLinkLost();
        links = null;
        linking = false;
        process = null;
        life = null;
        if (!stopping) {
            log.warn("Runner {} failed: {}", id, last.getError());
        }
        enter(RunnerStatus.failed(last.getError(), last.getLinkLost()));
    }

    private void enter(RunnerStatus next) {
        reportedAt = System.nanoTime();
        if (!next.equals(status)) {
            status = next;
            phaseSince = reportedAt;
            changed.run();
        }
    }
}
