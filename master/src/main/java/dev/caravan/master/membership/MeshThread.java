package dev.caravan.master.membership;

import java.util.concurrent.Future;
import java.util.concurrent.ScheduledThreadPoolExecutor;
import java.util.concurrent.ThreadPoolExecutor;
import java.util.concurrent.TimeUnit;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** The one thread that keeps the mesh's books and times. No task of it waits for the network. */
final class MeshThread implements AutoCloseable {
    private static final Logger LOG = LoggerFactory.getLogger(MeshThread.class);

    private final ScheduledThreadPoolExecutor executor = new ScheduledThreadPoolExecutor(
            1, Thread.ofPlatform().name("mesh").daemon().factory(), new ThreadPoolExecutor.DiscardPolicy());

    MeshThread() {
        executor.setRemoveOnCancelPolicy(true);
    }

    void run(Runnable task) {
        executor.execute(guarded(task));
    }

    Future<?> after(long millis, Runnable task) {
        return executor.schedule(guarded(task), millis, TimeUnit.MILLISECONDS);
    }

    void every(long millis, Runnable task) {
        var _ = executor.scheduleWithFixedDelay(guarded(task), 0, millis, TimeUnit.MILLISECONDS);
    }

    /** Runs a last task, after those that are due. */
    void finishWith(Runnable task) {
        run(() -> {
            close();
            task.run();
        });
    }

    @Override
    public void close() {
        executor.shutdownNow();
    }

    private static Runnable guarded(Runnable task) {
        return () -> {
            try {
                task.run();
            } catch (RuntimeException e) {
                LOG.error("The cluster's network failed at a step", e);
            }
        };
    }
}
