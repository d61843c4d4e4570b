package dev.caravan.worker.media;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.worker.compute.MediaRows;
import java.util.List;
import java.util.Objects;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionException;
import java.util.concurrent.Future;
import java.util.concurrent.atomic.AtomicLong;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/** One prompt's runs of rows. Each is encoded only when the cache lacks it, and just before its turn. For the compute thread. */
public final class PromptMedia {
    /** The rows from {@code start} up to {@code end} of the prompt. */
    public record Run(int start, int end, Supplier<CompletableFuture<MediaRows>> encoding) {}

    /** While all prompts together hold this much, no further run is encoded. */
    static final long MOST_HELD_BYTES = 32 << 20;

    private final List<Run> runs;
    private final int width;
    private final AtomicLong heldByAll;
    private long held;
    private @Nullable Run current;
    private @Nullable CompletableFuture<MediaRows> rows;

    PromptMedia(List<Run> runs, int width, AtomicLong heldByAll) {
        this.width = width;
        this.heldByAll = heldByAll;
        this.runs = runs;
    }

    /** The run that holds that index, or else the next one. */
    public @Nullable Run from(int index) {
        for (int i = 0; i < runs.size(); i++) {
            if (runs.get(i).end > index) {
                return runs.get(i);
            }
        }
        return null;
    }

    /** Null until they are encoded, which a call starts when there is memory for them, and {@code onDone} is told of. */
    public @Nullable MediaRows rowsOf(Run run, Runnable onDone) {
        if (rows == null || !run.equals(current)) {
            release();
            if (heldByAll.get() >= MOST_HELD_BYTES) {
                return null;
            }
            held = (long) (run.end - run.start) * width * Float.BYTES;
            heldByAll.addAndGet(held);
            current = run;
            rows = run.encoding.get();
            var _ = rows.whenComplete((_, _) -> onDone.run());
        }
        return rows.state() == Future.State.SUCCESS ? rows.resultNow() : null;
    }

    public @Nullable CaravanException failure() {
        return rows != null && rows.state() == Future.State.FAILED ? asFailure(rows.exceptionNow()) : null;
    }

    public void release() {
        if (rows != null) {
            rows.cancel(false);
        }
        rows = null;
        heldByAll.addAndGet(-held);
        held = 0;
    }

    static <T> T resultOf(CompletableFuture<T> request) {
        try {
            return request.join();
        } catch (CompletionException e) {
            throw asFailure(Objects.requireNonNullElse(e.getCause(), e));
        }
    }

    private static CaravanException asFailure(Throwable cause) {
        return cause instanceof CaravanException known
                ? known
                : new CaravanException(Failure.INTERNAL, "The encoder failed: " + cause, cause);
    }
}
