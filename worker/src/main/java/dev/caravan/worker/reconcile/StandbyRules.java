package dev.caravan.worker.reconcile;

import dev.caravan.shared.placement.FreeMemory;
import dev.caravan.shared.state.ClusterState;
import java.time.Duration;

/** When a node keeps a runner's process ready for a shard that is lost. */
final class StandbyRules {
    /** The process takes about a quarter of this, which placement does not count. */
    private static final long ROOM_BYTES = 512L << 20;

    /** Starting it takes a core for a few seconds, which is not to be taken from an answer or a recovery. */
    private static final Duration QUIET = Duration.ofSeconds(3);

    private StandbyRules() {}

    static boolean isWanted(ClusterState state, LocalState local) {
        return new FreeMemory(state).of(local.self()).layerBytes() >= ROOM_BYTES
                && state.instances().values().stream()
                        .anyMatch(instance -> instance.assignments().size() > 1
                                && (instance.allowedNodes().isEmpty()
                                        || instance.allowedNodes().contains(local.self())));
    }

    static boolean isQuiet(ClusterState state, LocalState local) {
        return state.instances().keySet().stream()
                .allMatch(id -> local.settled().getOrDefault(id, Duration.ZERO).compareTo(QUIET) > 0
                        && local.isIdle(id, QUIET));
    }
}
