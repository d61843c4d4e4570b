package dev.caravan.worker.runner;

import dev.caravan.proto.runner.RunnerReport;
import dev.caravan.proto.runner.RunnerReport.Phase;
import dev.caravan.proto.runner.StepTimes;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.worker.link.LinkLostException;
import dev.caravan.worker.llama.NativeExit;
import dev.caravan.worker.shard.StepClock;
import java.io.IOException;
import java.io.OutputStream;
import java.time.Duration;
import java.util.Optional;
import java.util.function.Supplier;

/** Tells the node how its runner is doing. Silence is how a stuck runner is noticed. */
final class Reporter {
    private static final Duration HEARTBEAT = Duration.ofSeconds(2);
    /** Longer than one chunk of prompt takes a large model on a slow processor. */
    private static final Duration LONGEST_STEP = Duration.ofMinutes(5);

    private static final double PROGRESS_STEP = 0.01;

    private final OutputStream node;
    private int port;
    private double reportedProgress = -1;
    private volatile boolean ready;
    private boolean beating;
    private volatile Supplier<Optional<StepTimes>> stepTimes = Optional::empty;
    private volatile Supplier<Optional<String>> warning = Optional::empty;
    private volatile long aliveAt;

    Reporter(OutputStream node) {
        this.node = node;
    }

    /** An empty report. */
    void standingBy() {
        send(RunnerReport.newBuilder());
    }

    void loading(double progress) {
        if (progress - reportedProgress >= PROGRESS_STEP) {
            reportedProgress = progress;
            send(report(Phase.LOADING).setLoadProgress((float) progress));
        }
    }

    void listening(int listeningPort) {
        port = listeningPort;
        send(report(Phase.CONNECTING));
    }

    void timeWith(StepClock clock) {
        stepTimes = clock::drain;
    }

    void warnOf(Supplier<Optional<String>> problem) {
        warning = problem;
    }

    synchronized void unlinked(LinkLostException cause) {
        ready = false;
        send(report(Phase.CONNECTING).setLinkLost(true).setError(cause.getMessage()));
    }

    boolean isReady() {
        return ready;
    }

    void took(String request) {
        send(RunnerReport.newBuilder().setRequestId(request));
    }

    void warmingUp() {
        send(report(Phase.WARMING_UP));
    }

    /** Only the first call after each linking counts. */
    void ready() {
        if (!ready) {
            ready = true;
            alive();
            heartbeat();
            if (!beating) {
                beating = true;
                Thread.ofPlatform().name("heartbeat").daemon().start(this::beat);
            }
        }
    }

    /** The compute thread has finished a step, or is waiting for one. */
    void alive() {
        aliveAt = System.nanoTime();
    }

    void failed(Throwable cause) {

        aliveAt = System.nanoTime() - LONGEST_STEP.toNanos();
        send(report(Phase.FAILED)
                .setError(cause instanceof CaravanException known ? known.getMessage() : cause.toString())
                .setLinkLost(cause instanceof LinkLostException));
    }

    private void beat() {
        try {
            while (true) {
                Thread.sleep(HEARTBEAT);
                heartbeat();
            }
        } catch (InterruptedException e) {
            Thread.currentThread().interrupt();
        }
    }

    private synchronized void heartbeat() {
        if (ready && System.nanoTime() - aliveAt < LONGEST_STEP.toNanos()) {
            RunnerReport.Builder report = report(Phase.READY);
            stepTimes.get().ifPresent(report::setStepTimes);
            warning.get().ifPresent(report::addWarnings);
            send(report);
        }
    }

    private RunnerReport.Builder report(Phase phase) {
        return RunnerReport.newBuilder().setPhase(phase).setPort(port);
    }

    private synchronized void send(RunnerReport.Builder report) {
        try {
            report.build().writeDelimitedTo(node);
        } catch (IOException e) {
            NativeExit.now(0);
        }
    }
}
