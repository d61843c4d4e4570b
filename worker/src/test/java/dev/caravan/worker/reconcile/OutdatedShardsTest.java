package dev.caravan.worker.reconcile;

import static org.assertj.core.api.Assertions.assertThat;

import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.model.Shard;
import dev.caravan.shared.state.ClusterState;
import dev.caravan.shared.state.KnownModel;
import dev.caravan.worker.store.ShardKey;
import dev.caravan.worker.store.StoredShard;
import java.time.Instant;
import java.util.List;
import java.util.Map;
import java.util.Set;
import org.junit.jupiter.api.Test;

class OutdatedShardsTest {
    private static final NodeId SELF = new NodeId("self");
    private static final ModelId ID = new ModelId("acme/m:Q4_0");
    private static final StoredShard OLD = shard("0a".repeat(16));
    private static final StoredShard NEW = shard("0b".repeat(16));

    @Test
    void anOldCommitsShardCanBeEvictedAndGoesOnceTheNewOneIsHere() {
        Action deletion = new Action.DeleteShard(OLD.key());

        assertThat(rules(OLD).freeDeletedModels()).isEmpty();
        assertThat(rules(OLD, NEW).evictOverCap()).containsExactly(deletion);
        assertThat(rules(OLD, NEW).freeDeletedModels()).containsExactly(deletion);
    }

    @Test
    void aForgottenModelsShardsGoButNotThoseThatAMergeLostTrackOf() {
        Deletions deletions = new Deletions(SELF);

        deletions.observe(state(1, true), state(2, false));
        assertThat(deletions.among(List.of(OLD, NEW))).isEmpty();
        deletions.observe(state(1, true), state(1, false));
        assertThat(deletions.among(List.of(OLD, NEW))).containsOnly(OLD.key(), NEW.key());
    }

    private static StoreRules rules(StoredShard... shards) {
        var files = new LocalState.OwnFiles(List.of(), Set.of(), true);
        return new StoreRules(
                state(1, true),
                new LocalState(
                        SELF,
                        Map.of(),
                        Map.of(),
                        files,
                        List.of(shards),
                        Map.of(),
                        Set.of(),
                        0,
                        Map.of(),
                        Instant.EPOCH));
    }

    private static ClusterState state(long epoch, boolean known) {
        var card = new ModelCard(ID, NEW.key().fingerprint(), "llama", "", 1, 1, 1, 1, 1, List.of(), null, null);
        var model = new KnownModel(card, Set.of(), new KnownModel.HubSource("acme/m", "main", List.of()));
        return new ClusterState(
                epoch,
                1,
                SELF,
                Map.of(),
                known ? Map.of(ID, model) : Map.of(),
                Map.of(),
                Map.of(),
                List.of(),
                Map.of());
    }

    private static StoredShard shard(String fingerprint) {
        Shard whole = new Shard.Pipeline(0, 1, 0, 1);
        return new StoredShard(ShardKey.of(fingerprint, whole), ID, whole, 60, true, true, false, Instant.EPOCH);
    }
}
