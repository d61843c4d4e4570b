package dev.caravan.worker.store;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.model.Shard;
import dev.caravan.shared.state.Download;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** The downloads that users asked this node for. */
public final class Downloads implements AutoCloseable {
    private static final Logger log = LoggerFactory.getLogger(Downloads.class);

    private final ModelStore store;
    private final Origins origins;
    private final Runnable changed;
    private final Map<Job, Thread> threads = new HashMap<>();
    private final Map<Job, Download> outcomes = new HashMap<>();

    /** What a download is of. */
    public record Job(ModelId model, Shard shard) {
        public static Job of(Download download) {
            return new Job(download.model(), download.shard());
        }
    }

    public Downloads(ModelStore store, Origins origins, Runnable changed) {
        this.store = store;
        this.origins = origins;
        this.changed = changed;
    }

    /** Each as it would be reported now. */
    public synchronized Map<Job, Download> all() {
        return Map.copyOf(outcomes);
    }

    public synchronized void start(Download download, ModelCard model) {
        outcomes.put(Job.of(download), withPhase(download, Download.Phase.ONGOING, null));
        threads.put(Job.of(download), Thread.ofVirtual().name("download").start(() -> finish(run(download, model))));
        changed.run();
    }

    /** Stops a download if it runs, and forgets it. */
    public synchronized void drop(Job job) {
        outcomes.remove(job);
        Optional.ofNullable(threads.remove(job)).ifPresent(Thread::interrupt);
        changed.run();
    }

    /** What was asked for is the name, so a download starts again if that has passed to another file meanwhile. */
    private Download run(Download download, ModelCard model) {
        Download outcome = fetch(download, model);
        ModelCard current = origins.current(model.id()).orElse(model);
        return current.fingerprint().equals(model.fingerprint()) || !isWanted(download)
                ? outcome
                : run(download, current);
    }

    private synchronized boolean isWanted(Download download) {
        return Thread.currentThread().equals(threads.get(Job.of(download)));
    }

    private Download fetch(Download download, ModelCard model) {
        try (ShardFiles _ = store.hold(model, download.shard(), true, origins)) {
            return withPhase(download, Download.Phase.COMPLETED, null);
        } catch (InterruptedException e) {
            return withPhase(download, Download.Phase.FAILED, "Cancelled.");
        } catch (RuntimeException e) {
            log.debug("The download of {} failed", model.id(), e);
            return withPhase(
                    download, Download.Phase.FAILED, e instanceof CaravanException ? e.getMessage() : e.toString());
        }
    }

    private synchronized void finish(Download outcome) {
        if (threads.remove(Job.of(outcome), Thread.currentThread())) {
            outcomes.put(Job.of(outcome), outcome);
            changed.run();
        }
    }

    private static Download withPhase(Download download, Download.Phase phase, @Nullable String error) {
        return new Download(download.node(), download.model(), download.shard(), phase, error);
    }

    @Override
    public synchronized void close() {
        List.copyOf(threads.keySet()).forEach(this::drop);
    }
}
