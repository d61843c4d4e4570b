package dev.caravan.worker.reconcile;

import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.state.ClusterState;
import dev.caravan.shared.state.Command;
import dev.caravan.shared.state.Download;
import dev.caravan.worker.store.Downloads;
import dev.caravan.worker.store.ShardKey;
import dev.caravan.worker.store.StoredShard;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/**
 * Tells which shards a user has deleted. Being absent from the state is not enough, since a merge or a new cluster
 * loses entries too, and must not cost anyone a download: they have to be seen to go.
 */
final class Deletions {
    private final NodeId self;
    private final Set<Downloads.Job> forgotten = new HashSet<>();
    private final Set<ModelId> deletedModels = new HashSet<>();
    private final Set<ShardKey> deletedShards = new HashSet<>();
    private final Set<ModelId> listedAgain = new HashSet<>();

    Deletions(NodeId self) {
        this.self = self;
    }

    /** An entry that this node itself asks to have dropped is no deletion. */
    synchronized void noteSent(Command command) {
        if (command instanceof Command.ForgetDownload forget) {
            forgotten.add(new Downloads.Job(forget.model(), forget.shard()));
        }
    }

    synchronized void observe(ClusterState before, ClusterState after) {
        List<Downloads.Job> remaining = downloads(after).map(Downloads.Job::of).toList();
        if (before.epoch() == after.epoch()
                && before.nodes().keySet().equals(after.nodes().keySet())) {
            downloads(before)
                    .filter(download -> !forgotten.contains(Downloads.Job.of(download)))
                    .map(Download::model)
                    .filter(model -> after.models().containsKey(model)
                            && remaining.stream().noneMatch(job -> job.model().equals(model)))
                    .forEach(deletedModels::add);
            // A Hub model leaves the state only when a user has it forgotten.
            before.models().forEach((id, model) -> {
                if (model.hub() != null && !after.models().containsKey(id)) {
                    deletedModels.add(id);
                }
            });
        }
        forgotten.retainAll(remaining);
        listedAgain.clear();
        downloads(after).map(Download::model).forEach(listedAgain::add);
    }

    /** The deleted ones among the shards that are on the disk now. */
    synchronized Set<ShardKey> among(List<StoredShard> shards) {
        Set<ShardKey> deleted = shards.stream()
                .filter(shard -> deletedModels.contains(shard.model()) || deletedShards.contains(shard.key()))
                .filter(shard -> !shard.inUse() || !listedAgain.contains(shard.model()))
                .map(StoredShard::key)
                .collect(Collectors.toSet());
        deletedModels.clear();
        deletedShards.clear();
        deletedShards.addAll(deleted);
        return deleted;
    }

    private Stream<Download> downloads(ClusterState state) {
        return state.downloads().stream().filter(download -> download.node().equals(self));
    }
}
