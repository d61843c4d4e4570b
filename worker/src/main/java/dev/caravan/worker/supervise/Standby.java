package dev.caravan.worker.supervise;

import dev.caravan.proto.runner.RunnerReport;
import java.io.IOException;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** A runner's process that is started ahead of need, so that one which takes over a lost shard has only that to load. */
public final class Standby {
    public static final String FLAG = "--standby";

    private static final Logger log = LoggerFactory.getLogger(Standby.class);

    private final String mainClass;
    private @Nullable Process process;
    private volatile @Nullable Process warm;

    Standby(String mainClass) {
        this.mainClass = mainClass;
    }

    /** One that fails is not started again until it has been dropped or asked for. */
    public synchronized void start() {
        if (process == null) {
            try {
                Process started = ChildJvm.start(mainClass, FLAG);
                process = started;
                Thread.ofPlatform().daemon().name("standby").start(() -> awaitWarm(started));
            } catch (IOException e) {
                log.debug("No runner could be started ahead", e);
            }
        }
    }

    public synchronized boolean isStarted() {
        return process != null;
    }

    public synchronized void drop() {
        if (process != null) {
            process.destroyForcibly();
            process = null;
        }
    }

    /** The process that stands by, or else a new one. */
    synchronized Process take() throws IOException {
        Process ready = process;
        if (ready != null && ready.equals(warm) && ready.isAlive()) {
            process = null;
            return ready;
        }
        drop();
        return ChildJvm.start(mainClass);
    }

    private void awaitWarm(Process started) {
        try {
            if (RunnerReport.parseDelimitedFrom(started.getInputStream()) != null) {
                warm = started;
                log.info("Process {} stands by for a shard", started.pid());
            }
        } catch (IOException e) {
            log.debug("The runner that was started ahead has gone", e);
        }
    }
}
