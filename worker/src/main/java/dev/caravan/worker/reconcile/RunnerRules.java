package dev.caravan.worker.reconcile;

import dev.caravan.shared.id.RunnerId;
import dev.caravan.shared.placement.FreeMemory;
import dev.caravan.shared.state.Assignment;
import dev.caravan.shared.state.ClusterState;
import dev.caravan.shared.state.Command;
import dev.caravan.shared.state.Instance;
import dev.caravan.shared.state.RunnerStatus;
import dev.caravan.shared.state.RunnerStatus.Phase;
import dev.caravan.worker.supervise.RunnerView;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.TreeMap;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/** The rules that keep one healthy process behind each of this node's assignments. */
final class RunnerRules {
    private static final Duration FIRST_BACK_OFF = Duration.ofMillis(250);
    private static final Duration LONGEST_BACK_OFF = Duration.ofMinutes(1);

    /** The runner at fault sets the pace; those that only lost their link to it should be waiting when it is back. */
    private static final Duration LONGEST_BACK_OFF_AFTER_LOST_LINK = Duration.ofSeconds(8);

    private static final Duration LOADING_DEADLINE = Duration.ofMinutes(2);
    private static final Duration LINKING_DEADLINE = Duration.ofMinutes(1);

    /** A runner reports every two seconds, also in the middle of a long step. */
    static final Duration SERVING_DEADLINE = Duration.ofSeconds(10);

    /** llama.cpp reports nothing while it first reads a mapped file, which may be on a slow disk. */
    private static final long SLOW_DISK_BYTES_PER_SECOND = 20_000_000;

    private final ClusterState state;
    private final LocalState local;

    private record Assigned(Instance instance, Assignment assignment) {}

    private record Running(Instance instance, Assignment assignment, RunnerView view) {
        RunnerId id() {
            return assignment.runner();
        }

        Phase phase() {
            return view.status().phase();
        }
    }

    RunnerRules(ClusterState state, LocalState local) {
        this.state = state;
        this.local = local;
    }

    Stream<Action> stopUnassigned() {
        return unassigned()
                .filter(runner -> !runner.getValue().stopping())
                .map(runner -> new Action.StopRunner(runner.getKey()));
    }

    Stream<Action> reportChanges() {
        return assigned().flatMap(mine -> {
            RunnerId id = mine.assignment.runner();
            RunnerView view = local.runners().get(id);
            // The state may still show the port of a process from before this node restarted.
            RunnerStatus status = view == null || view.stopping() ? RunnerStatus.IDLE : view.status();
            return status.equals(state.statusOf(id))
                    ? Stream.empty()
                    : Stream.of(new Action.Submit(new Command.ReportRunner(id, status)));
        });
    }

    /** Not while a runner on its way out still holds the memory. */
    Stream<Action> startAssigned() {
        return unassigned().findAny().isPresent()
                ? Stream.empty()
                : assigned()
                        .filter(mine -> !local.runners().containsKey(mine.assignment.runner()))
                        .map(mine -> new Action.StartRunner(mine.instance, mine.assignment));
    }

    /** Only once the cluster knows of the failure, so that its cause is seen. */
    Stream<Action> restartFailed() {
        return running()
                .filter(runner -> runner.phase() == Phase.FAILED
                        && state.statusOf(runner.id()).phase() == Phase.FAILED)
                .filter(runner -> runner.view.silence().compareTo(backOff(runner.view)) >= 0)
                .map(runner -> new Action.StartRunner(runner.instance, runner.assignment));
    }

    Stream<Action> killStuck() {
        return running()
                .flatMap(runner -> whyStuck(runner).map(cause -> new Action.KillRunner(runner.id(), cause)).stream());
    }

    private Optional<String> whyStuck(Running runner) {
        Duration silence = runner.view.silence();
        Duration settled = local.settled().getOrDefault(runner.instance.id(), Duration.ZERO);
        Duration loading = LOADING_DEADLINE.plusSeconds(runner.assignment.memoryBytes() / SLOW_DISK_BYTES_PER_SECOND);
        return switch (runner.phase()) {
            // A fetch has deadlines of its own.
            case IDLE, FAILED -> Optional.empty();
            case LOADING -> overdue(silence, loading, "made no progress loading its shard");
            // Waiting for another runner's download or restart is not being stuck.
            case CONNECTING ->
                others(runner).allMatch(phase -> phase == Phase.CONNECTING || LinkRules.isLinked(phase))
                        ? overdue(
                                Collections.min(List.of(settled, silence)),
                                others(runner).anyMatch(Phase.WARMING_UP::equals) ? loading : LINKING_DEADLINE,
                                "was not linked to the other runners")
                        : Optional.empty();
            case WARMING_UP -> overdue(silence, loading, "made no progress warming up");
            case READY -> overdue(silence, SERVING_DEADLINE, "did not respond");
        };
    }

    private static Optional<String> overdue(Duration waited, Duration deadline, String what) {
        return waited.compareTo(deadline) > 0
                ? Optional.of("The runner %s for %d s, and was killed.".formatted(what, deadline.toSeconds()))
                : Optional.empty();
    }

    private static Duration backOff(RunnerView view) {
        if (view.failures() <= 1) {
            return Duration.ZERO;
        }
        Duration doubled = FIRST_BACK_OFF.multipliedBy(1L << Math.clamp(view.failures() - 1L, 0, 16));
        return Collections.min(List.of(doubled, view.linkLost() ? LONGEST_BACK_OFF_AFTER_LOST_LINK : LONGEST_BACK_OFF));
    }

    private Stream<Phase> others(Running runner) {
        return runner.instance.assignments().stream()
                .filter(other -> !other.runner().equals(runner.id()))
                .map(other -> state.statusOf(other.runner()).phase());
    }

    private Stream<Assigned> assigned() {
        return state.instances().values().stream()
                .flatMap(instance -> instance.assignments().stream()
                        .filter(assignment -> assignment.node().equals(local.self()))
                        .map(assignment -> new Assigned(instance, assignment)));
    }

    private Stream<Running> running() {
        return assigned()
                .flatMap(mine -> Stream.ofNullable(local.runners().get(mine.assignment.runner()))
                        .filter(view -> !view.stopping())
                        .map(view -> new Running(mine.instance, mine.assignment, view)));
    }

    private Stream<Map.Entry<RunnerId, RunnerView>> unassigned() {
        Set<RunnerId> wanted = Stream.concat(assigned().map(Assigned::assignment), parked())
                .map(Assignment::runner)
                .collect(Collectors.toSet());
        return local.runners().entrySet().stream().filter(runner -> !wanted.contains(runner.getKey()));
    }

    /** An instance that waits for a node keeps its weights loaded here, for as long as nothing else needs the memory. */
    private Stream<Assignment> parked() {
        FreeMemory free = new FreeMemory(state);
        List<Assignment> kept = new ArrayList<>();
        for (Instance instance : new TreeMap<>(state.instances()).values()) {
            for (Assignment held : instance.displacement().parked()) {
                FreeMemory.Room room = free.of(held.node());
                if (held.memoryBytes() <= room.layerBytes() && held.cpuExperts().bytes() <= room.hostBytes()) {
                    free.take(held);
                    kept.add(held);
                }
            }
        }
        return kept.stream();
    }
}
