package dev.caravan.worker.supervise;

import dev.caravan.proto.runner.RunnerOrder;
import dev.caravan.proto.runner.RunnerReport;
import java.io.IOException;
import java.io.InputStream;
import java.time.Duration;
import java.util.Objects;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicReference;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** One life of a runner: orders in, reports out, and a last report that says why it ended. */
final class RunnerProcess {
    private static final Logger log = LoggerFactory.getLogger(RunnerProcess.class);
    private static final Duration EXIT_GRACE = Duration.ofSeconds(10);

    private final Process process;
    private final OutputTail output = new OutputTail();
    private final CompletableFuture<RunnerReport> ended = new CompletableFuture<>();
    private final AtomicReference<@Nullable RunnerReport> cause = new AtomicReference<>();

    private RunnerProcess(Process process) {
        this.process = process;
    }

    static RunnerProcess follow(Process process, Consumer<RunnerReport> listener) {
        RunnerProcess runner = new RunnerProcess(process);
        Thread.ofPlatform().daemon().name("runner-reports").start(() -> runner.relay(listener));
        return runner;
    }

    /** Completes with a FAILED report once the process is gone. */
    CompletableFuture<RunnerReport> ended() {
        return ended;
    }

    boolean isAlive() {
        return process.isAlive();
    }

    void send(RunnerOrder order) {
        try {
            order.writeDelimitedTo(process.getOutputStream());
            process.getOutputStream().flush();
        } catch (IOException e) {
            log.debug("A runner ended before it got an order", e);
        }
    }

    /** Lets the runner save its disk cache and leave. */
    void stop() {
        try {
            process.getOutputStream().close();
        } catch (IOException e) {
            log.debug("A runner had ended already", e);
        }
        CompletableFuture.delayedExecutor(EXIT_GRACE.toSeconds(), TimeUnit.SECONDS)
                .execute(this::destroy);
    }

    void kill(String why) {
        cause.compareAndSet(null, failure(why));
        destroy();
    }

    // Process.destroyForcibly would also close the streams, and lose the last output.
    private void destroy() {
        process.toHandle().destroyForcibly();
    }

    private void relay(Consumer<RunnerReport> listener) {
        Thread errors = output.follow(process.getErrorStream());
        InputStream reports = process.getInputStream();
        try {
            for (RunnerReport report; (report = RunnerReport.parseDelimitedFrom(reports)) != null; ) {
                if (report.getPhase() == RunnerReport.Phase.FAILED) {
                    cause.compareAndSet(null, report);
                    break;
                }
                if (report.getRequestId().isEmpty()) {
                    listener.accept(report);
                } else {
                    log.info("request={} is driven by this node", report.getRequestId());
                }
            }
        } catch (IOException notAReport) {
            log.debug("A runner's output is not a report; a JVM that crashes writes its summary there", notAReport);
        }
        stop();
        output.drain(reports);
        int exitCode = process.onExit().join().exitValue();
        try {
            errors.join(EXIT_GRACE);
        } catch (InterruptedException e) {
            Thread.currentThread().interrupt();
        }
        ended.complete(Objects.requireNonNullElse(cause.get(), failure("The runner " + output.explain(exitCode))));
    }

    static RunnerReport failure(String why) {
        return RunnerReport.newBuilder()
                .setPhase(RunnerReport.Phase.FAILED)
                .setError(why)
                .build();
    }
}
