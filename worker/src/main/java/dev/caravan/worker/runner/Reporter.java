package dev.caravan.worker.runner;

import dev.caravan.proto.runner.RunnerReport;
import dev.caravan.proto.runner.RunnerReport.Phase;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.worker.link.LinkLostException;
import dev.caravan.worker.llama.NativeExit;
import java.io.IOException;
import java.io.OutputStream;
import java.time.Duration;

/** Tells the node how its runner is doing. Silence is how a stuck runner is noticed. */
final class Reporter {
    private static final Duration HEARTBEAT = Duration.ofSeconds(2);
    /** Longer than one chunk of prompt takes a large model on a slow processor. */
    private static final Duration LONGEST_STEP = Duration.ofMinutes(5);

    private static final double PROGRESS_STEP = 0.01;

    private final OutputStream node;
    private int port;
    private double reportedProgress = -1;
    private boolean ready;
    private volatile long aliveAt;

    Reporter(OutputStream node) {
        this.node = node;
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

    void took(String request) {
        send(RunnerReport.newBuilder().setRequestId(request));
    }

    void warmingUp() {
        send(report(Phase.WARMING_UP));
    }

    /** Only the first call counts. */
    void ready() {
        if (!ready) {
            ready = true;
            alive();
            Thread.ofPlatform().name("heartbeat").daemon().start(this::beat);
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
                if (System.nanoTime() - aliveAt < LONGEST_STEP.toNanos()) {
                    send(report(Phase.READY));
                }
                Thread.sleep(HEARTBEAT);
            }
        } catch (InterruptedException e) {
            Thread.currentThread().interrupt();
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
