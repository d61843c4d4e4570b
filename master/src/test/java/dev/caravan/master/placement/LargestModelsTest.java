package dev.caravan.master.placement;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.withinPercentage;

import dev.caravan.shared.gguf.Gguf;
import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.model.KvCacheType;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.model.ModelCosts;
import dev.caravan.shared.model.Shard;
import dev.caravan.shared.model.Sharding;
import dev.caravan.shared.placement.Preview;
import dev.caravan.shared.split.ModelCards;
import dev.caravan.shared.split.ShardPlan;
import dev.caravan.shared.split.StateSnapshots;
import dev.caravan.shared.state.Assignment;
import dev.caravan.shared.state.Instance;
import dev.caravan.shared.state.InstanceOptions;
import java.io.IOException;
import java.nio.file.Path;
import java.util.EnumSet;
import java.util.List;
import java.util.Set;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.EnumSource;

/** Files with the published shapes of the largest models, on 2 to 8 Macs of 128 to 512 GB. */
class LargestModelsTest {
    @TempDir
    Path folder;

    @ParameterizedTest
    @EnumSource
    void theyArePlacedOnAsFewMacsAsHoldThemAndCanBeCutAsPlaced(PublishedShapes shapes) throws IOException {
        Gguf header = Gguf.open(shapes.write(folder));
        double parameters = header.tensors().stream()
                .mapToDouble(tensor -> (double) tensor.shape().stream().reduce(1L, Math::multiplyExact))
                .sum();
        assertThat(parameters / 1e9).isCloseTo(shapes.billions, withinPercentage(1));
        ModelCard card = ModelCards.describe(new ModelId("model"), "", header);
        Set<Sharding> seen = EnumSet.noneOf(Sharding.class);
        for (Macs macs : Macs.CLUSTERS) {
            List<Preview.Possible> placements = macs.placementsOf(card);
            double fullness = (double) card.storageBytes() / (double) macs.usableBytes();
            if (fullness > 1 || fullness < 0.85) {
                assertThat(placements.isEmpty())
                        .as("%s, %.2f full", macs, fullness)
                        .isEqualTo(fullness > 1);
            }
            for (Preview.Possible placement : placements) {
                assertFits(card, macs, placement);
                if (placement.nodeCount() > 2 && seen.add(placement.sharding())) {
                    assertCutAsPredicted(header, card, placement.instance());
                }
            }
        }
        assertThat(seen).containsExactly(Sharding.values());
    }

    @Test
    void aHybridModelThatGuessesOnOneNodeIsGivenRoomForSnapshots() throws IOException {
        ModelCard card =
                ModelCards.describe(new ModelId("model"), "", Gguf.open(PublishedShapes.QWEN_3_5_397B.write(folder)));
        InstanceOptions plain = InstanceOptions.withContext(4096);
        InstanceOptions drafted = plain.withDraft(card);
        Shard whole = new Shard.Pipeline(0, 1, 0, card.layerCount());
        long state = card.costs().layers().stream()
                .mapToLong(ModelCosts.Layer::stateBytesPerSequence)
                .sum();

        assertThat(new MemoryModel(card, drafted, 1, true).bytesFor(whole)
                        - new MemoryModel(card, drafted, 1).bytesFor(whole))
                .isEqualTo(3 * 11 * state)
                .isPositive();
        assertThat(StateSnapshots.depth(card, plain)).isZero();
        assertThat(StateSnapshots.depth(
                        card, new InstanceOptions(4096, 64, KvCacheType.F16, true, null, null).withDraft(card)))
                .isOne();
    }

    private static void assertFits(ModelCard card, Macs macs, Preview.Possible placement) {
        List<Assignment> shards = placement.instance().assignments();
        Validation.checkShards(card, shards.stream().map(Assignment::shard).toList());
        Validation.checkMemory(Clusters.state(card, macs.nodes()), placement.instance());
        assertThat(shards.stream().mapToLong(Assignment::memoryBytes).sum())
                .as("%s, %d %s", macs, placement.nodeCount(), placement.sharding())
                .isBetween(card.storageBytes(), (long) (1.35 * (double) card.storageBytes()));
        if (placement.sharding() == Sharding.PIPELINE
                && Set.copyOf(macs.gigabytes()).size() == 1) {
            int step = card.splitLimits().pipeline().cuts().get(1)
                    - card.splitLimits().pipeline().cuts().getFirst();
            assertThat(shards)
                    .map(shard -> (Shard.Pipeline) shard.shard())
                    .as("even stages on %s", macs)
                    .allMatch(stage ->
                            stage.endLayer() - stage.startLayer() <= card.layerCount() / shards.size() + step + 2);
        }
    }

    private static void assertCutAsPredicted(Gguf header, ModelCard card, Instance instance) {
        MemoryModel memory = new MemoryModel(card, instance.options(), 1);
        for (Assignment assignment : instance.assignments()) {
            ShardPlan plan = ShardPlan.of(header, assignment.shard());
            assertThat(plan.model().bytes()
                            + (plan.vocabulary() == null ? 0 : plan.vocabulary().bytes()))
                    .as("%s", assignment.shard())
                    .isCloseTo(memory.diskBytes(assignment.shard()), withinPercentage(2));
        }
    }
}
