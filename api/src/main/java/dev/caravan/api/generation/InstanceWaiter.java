package dev.caravan.api.generation;

import dev.caravan.api.http.ApiError;
import dev.caravan.api.http.Cancellation;
import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.port.Cluster;
import dev.caravan.shared.port.Subscription;
import dev.caravan.shared.state.ClusterState;
import dev.caravan.shared.state.Instance;
import dev.caravan.shared.state.RunnerStatus;
import java.time.Duration;
import java.time.Instant;
import java.util.Collection;
import java.util.Comparator;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.Semaphore;
import java.util.concurrent.TimeUnit;
import java.util.function.Predicate;

/** Waits until a model can serve, and gives up with the cause when it plainly will not. */
final class InstanceWaiter {
    /** One failure is a lost node or a crash, which heals. This many in a row will not. */
    private static final int FAILURES_TO_GIVE_UP = 3;

    private static final Duration LONGEST_FAILURE = Duration.ofSeconds(30);
    private static final Duration LONGEST_WAIT = Duration.ofHours(1);
    private static final Duration POLL = Duration.ofSeconds(1);

    private final Cluster cluster;
    private final WaitClock clock;

    InstanceWaiter(Cluster cluster, WaitClock clock) {
        this.cluster = cluster;
        this.clock = clock;
    }

    /** Returns the ready ones among the instances that will do, in the order of their ids. {@code check} is called while it waits. */
    List<Instance> awaitReady(ModelId model, Predicate<Instance> willDo, Cancellation cancellation, Runnable check)
            throws InterruptedException {
        Semaphore changes = new Semaphore(0);
        Instant deadline = clock.instant().plus(LONGEST_WAIT);
        Instant failingSince = null;
        int failures = 0;
        try (Subscription _ = cluster.subscribe(_ -> changes.release());
                Subscription _ = cancellation.onCancel(changes::release)) {
            while (!cancellation.isCancelled() && clock.instant().isBefore(deadline)) {
                ClusterState state = cluster.state();
                List<Instance> instances = state.instances().values().stream()
                        .filter(instance -> instance.model().id().equals(model))
                        .filter(willDo)
                        .sorted(Comparator.comparing(Instance::id))
                        .toList();
                List<Instance> ready = instances.stream().filter(state::isReady).toList();
                if (!ready.isEmpty()) {
                    return ready;
                }
                if (instances.stream().allMatch(instance -> instance.waitingReason() != null)) {
                    throw unavailable(
                            instances.isEmpty()
                                    ? "The instance of %s was deleted.".formatted(model)
                                    : "%s is waiting for nodes. %s"
                                            .formatted(
                                                    model, instances.getFirst().waitingReason()));
                }
                Optional<String> error = errorOf(state, instances);
                if (error.isEmpty()) {
                    failingSince = null;
                } else if (failingSince == null) {
                    failingSince = clock.instant();
                    failures++;
                }
                if (failingSince != null
                        && (failures >= FAILURES_TO_GIVE_UP
                                || clock.instant().isAfter(failingSince.plus(LONGEST_FAILURE)))) {
                    throw unavailable("A runner of %s failed: %s".formatted(model, error.orElseThrow()));
                }
                check.run();
                var _ = clock.await(time -> changes.tryAcquire(time.toNanos(), TimeUnit.NANOSECONDS), POLL);
            }
        }
        throw unavailable(
                cancellation.isCancelled()
                        ? "The request was cancelled."
                        : "%s was not ready within an hour.".formatted(model));
    }

    static Optional<String> errorOf(ClusterState state, Collection<Instance> instances) {
        return RunnerStatus.causeAmong(instances.stream()
                .flatMap(instance -> instance.assignments().stream())
                .map(assignment -> state.statusOf(assignment.runner())));
    }

    private static ApiError unavailable(String message) {
        return new ApiError(503, "unavailable", message);
    }
}
