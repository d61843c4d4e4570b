package dev.caravan.shared.state;

import java.util.Comparator;
import java.util.Optional;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * A runner's phase, as its node reports it.
 *
 * @param port its gRPC port; 0 until it listens
 * @param error the cause, when failed
 * @param linkLost whether it failed only for losing its link to another runner, whose own failure then says more
 */
public record RunnerStatus(Phase phase, int port, @Nullable String error, boolean linkLost) {
    public static final RunnerStatus IDLE = new RunnerStatus(Phase.IDLE, 0, null);

    /** In the order that a runner goes through them. */
    public enum Phase {
        /** Waiting for its shard's bytes. */
        IDLE,
        LOADING,
        /** Loaded and listening; the driver links up the shards once all are. */
        CONNECTING,
        WARMING_UP,
        READY,
        FAILED
    }

    public RunnerStatus(Phase phase, int port, @Nullable String error) {
        this(phase, port, error, false);
    }

    /** @deprecated Use {@link #failed(String, boolean)}. */
    @Deprecated
    public static RunnerStatus failed(String error) {
        return failed(error, false);
    }

    public static RunnerStatus failed(String error, boolean linkLost) {
        return new RunnerStatus(Phase.FAILED, 0, error, linkLost);
    }

    /** The error of a failed runner, preferring one that did not merely lose its link to another. */
    public static Optional<String> causeAmong(Stream<RunnerStatus> runners) {
        return runners.filter(runner -> runner.error != null)
                .min(Comparator.comparing(RunnerStatus::linkLost))
                .map(RunnerStatus::error);
    }
}
