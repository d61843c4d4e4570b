package dev.caravan.worker.supervise;

import static java.nio.charset.StandardCharsets.UTF_8;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import java.io.BufferedReader;
import java.io.IOException;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;

/** Runs a short child JVM that prints its results as lines of JSON. */
public final class ChildRun {
    /** A GPU's driver may compile kernels for a long time. */
    private static final Duration LONGEST_SILENCE = Duration.ofMinutes(3);

    /** The explanation completes a sentence that starts with the process's name. */
    public record End(int exitCode, String explanation) {}

    /** Takes one line. */
    public interface Reader {
        void read(String json) throws IOException;
    }

    private ChildRun() {}

    public static End run(String mainClass, List<String> arguments, Reader reader) throws IOException {
        Process child = ChildJvm.startBrief(mainClass, arguments.toArray(String[]::new));
        OutputTail output = new OutputTail();
        Thread errors = output.follow(child.getErrorStream());
        CompletableFuture<Void> heard = deadlineFor(child);
        try (BufferedReader lines = child.inputReader(UTF_8)) {
            for (String line; (line = lines.readLine()) != null; ) {
                heard.complete(null);
                heard = deadlineFor(child);
                if (line.startsWith("{")) {
                    reader.read(line);
                } else {
                    // A JVM that crashes writes its summary here.
                    output.append(line + "\n");
                }
            }
            int exitCode = child.waitFor();
            errors.join();
            return new End(
                    exitCode,
                    heard.isCompletedExceptionally()
                            ? "said nothing for %d minutes.".formatted(LONGEST_SILENCE.toMinutes())
                            : output.explain(exitCode));
        } catch (InterruptedException e) {
            Thread.currentThread().interrupt();
            throw new CaravanException(Failure.UNAVAILABLE, "The node was stopped while it tested this machine.", e);
        } finally {
            heard.complete(null);
            child.destroyForcibly();
        }
    }

    private static CompletableFuture<Void> deadlineFor(Process child) {
        CompletableFuture<Void> heard =
                new CompletableFuture<Void>().orTimeout(LONGEST_SILENCE.toSeconds(), TimeUnit.SECONDS);
        var _ = heard.exceptionally(_ -> {
            child.toHandle().destroyForcibly();
            return null;
        });
        return heard;
    }
}
