package dev.caravan.worker.reconcile;

import dev.caravan.shared.state.ClusterState;
import java.util.List;
import java.util.stream.Stream;

/** What a node should do next, as a pure function of the cluster's state and its own. */
final class Plan {
    private Plan() {}

    static List<Action> plan(ClusterState state, LocalState local) {
        // Until the node is a member its state may be an old one, or empty.
        if (!state.nodes().containsKey(local.self())) {
            return List.of();
        }
        RunnerRules runners = new RunnerRules(state, local);
        LinkRules links = new LinkRules(state, local);
        StoreRules store = new StoreRules(state, local);
        return Stream.of(
                        runners.stopUnassigned(),
                        runners.reportChanges(),
                        runners.startAssigned(),
                        runners.restartFailed(),
                        links.linkOnceAllListen(),
                        links.dropOrMoveLinks(),
                        runners.killStuck(),
                        store.reportWholeModels(),
                        store.beginRequestedDownloads(),
                        store.reportDownloads(),
                        store.dropSettledDownloads(),
                        store.freeDeletedModels(),
                        store.listFetchedShards(),
                        store.forgetLostShards(),
                        store.evictOverCap())
                .flatMap(rule -> rule)
                .toList();
    }
}
