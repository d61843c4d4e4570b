package dev.caravan.api.generation;

import java.time.Duration;
import java.time.Instant;
import java.util.ArrayList;
import java.util.Collections;
import java.util.Comparator;
import java.util.List;
import java.util.concurrent.Callable;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Future;
import java.util.concurrent.FutureTask;
import java.util.function.Consumer;

/**
 * Time that passes only while everyone waits, and then jumps to the next thing that is due.
 *
 * <p>The test and the tasks that it starts each have a thread, but only one runs at a time, until it waits here. So every
 * run takes the same course, and the fakes need no locks.
 */
final class FakeClock implements WaitClock {
    private static final Instant START = Instant.parse("2026-01-15T12:00:00Z");

    /** {@link System#nanoTime} starts anywhere. */
    private static final long FIRST_NANOS = -123_456_789;

    /** Ends a test whose code would wait for good. */
    private static final Duration LONGEST_TEST = Duration.ofDays(1);

    private static final Signal NEVER = _ -> false;

    /** {@code resume} is told whether the signal came. */
    private record Sleeper(Signal signal, Duration until, Consumer<Boolean> resume) {}

    private final List<Sleeper> sleepers = new ArrayList<>();
    private Duration elapsed = Duration.ZERO;
    private Throwable failure;

    Duration elapsed() {
        return elapsed;
    }

    @Override
    public Instant instant() {
        return START.plus(elapsed);
    }

    @Override
    public long nanoTime() {
        return FIRST_NANOS + elapsed.toNanos();
    }

    @Override
    public boolean await(Signal signal, Duration longest) {
        CompletableFuture<Boolean> woken = new CompletableFuture<>();
        sleepers.add(new Sleeper(signal, elapsed.plus(longest), woken::complete));
        resumeNext();
        boolean came = woken.join();
        if (failure != null) {
            throw new AssertionError("A task on the clock failed", failure);
        }
        if (elapsed.compareTo(LONGEST_TEST) >= 0) {
            throw new AssertionError("Still waiting after a day");
        }
        return came;
    }

    void sleep(Duration time) {
        await(NEVER, time);
    }

    /** If the action throws, every later wait fails. */
    void after(Duration delay, Runnable action) {
        sleepers.add(new Sleeper(
                NEVER,
                elapsed.plus(delay),
                _ -> Thread.startVirtualThread(() -> {
                    try {
                        action.run();
                    } catch (RuntimeException | Error e) {
                        failure = e;
                    }
                    resumeNext();
                })));
    }

    /** The task begins when the caller next waits. */
    <T> Future<T> start(Callable<T> task) {
        FutureTask<T> result = new FutureTask<>(task);
        after(Duration.ZERO, result);
        return result;
    }

    <T> T join(Future<T> task) throws Exception {
        await(_ -> task.isDone(), LONGEST_TEST);
        return task.get();
    }

    private void resumeNext() {
        for (int i = 0; i < sleepers.size(); i++) {
            if (hasCome(sleepers.get(i).signal)) {
                sleepers.remove(i).resume.accept(true);
                return;
            }
        }
        Sleeper first = Collections.min(sleepers, Comparator.comparing(Sleeper::until));
        sleepers.remove(first);
        elapsed = first.until;
        first.resume.accept(false);
    }

    private static boolean hasCome(Signal signal) {
        try {
            return signal.await(Duration.ZERO);
        } catch (InterruptedException e) {
            throw new AssertionError(e);
        }
    }
}
