package dev.caravan.worker.supervise;

import dev.caravan.proto.runner.Connect;
import dev.caravan.shared.state.RunnerStatus;
import java.time.Duration;
import org.jspecify.annotations.Nullable;

/**
 * A runner as its own node sees it.
 *
 * @param silence since its last report, or since it failed
 * @param failures how many times in a row it has failed
 * @param linkLost the last failure began in another runner
 * @param linking it is a driver that is being sent, or has been sent, the other runners' ports
 * @param links the ports that a driver was last sent, until it loses those links or is told to drop them
 * @param stopping it has been told to stop, and its process has not gone yet
 */
public record RunnerView(
        RunnerStatus status,
        Duration silence,
        int failures,
        boolean linkLost,
        boolean linking,
        boolean stopping,
        @Nullable Connect links) {
    /** @deprecated Use the constructor that takes every component. */
    @Deprecated
    public RunnerView(
            RunnerStatus status, Duration silence, int failures, boolean linkLost, boolean linking, boolean stopping) {
        this(status, silence, failures, linkLost, linking, stopping, null);
    }
}
