package dev.caravan.worker.reconcile;

import dev.caravan.shared.id.InstanceId;
import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.id.RunnerId;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.state.Download;
import dev.caravan.shared.telemetry.NodeTelemetry;
import dev.caravan.worker.store.Downloads;
import dev.caravan.worker.store.ShardKey;
import dev.caravan.worker.store.StoredShard;
import dev.caravan.worker.supervise.RunnerView;
import java.time.Duration;
import java.time.Instant;
import java.util.List;
import java.util.Map;
import java.util.Set;

/**
 * What is so on this node.
 *
 * @param settled how long each instance's runners have kept their statuses in the cluster's state
 * @param deleted shards that a user has deleted, and that are still on the disk
 */
record LocalState(
        NodeId self,
        Map<RunnerId, RunnerView> runners,
        Map<InstanceId, Duration> settled,
        OwnFiles files,
        List<StoredShard> shards,
        Map<Downloads.Job, Download> downloads,
        Set<ShardKey> deleted,
        long shardCacheBytes,
        Map<NodeId, NodeTelemetry> telemetry,
        Instant now) {

    boolean isIdle(InstanceId instance, Duration time) {
        return telemetry.values().stream()
                .allMatch(node -> node.lastUsed()
                        .getOrDefault(instance, Instant.EPOCH)
                        .plus(time)
                        .isBefore(now));
    }

    /**
     * The user's own files.
     *
     * @param complete the first look at every folder and cache is over
     */
    record OwnFiles(List<ModelCard> cards, Set<String> fingerprints, boolean complete) {}
}
