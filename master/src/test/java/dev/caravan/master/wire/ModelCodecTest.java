package dev.caravan.master.wire;

import static org.assertj.core.api.Assertions.assertThat;

import dev.caravan.master.placement.Clusters;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.model.ModelCosts;
import dev.caravan.shared.model.SplitLimits;
import dev.caravan.shared.placement.ShardWork;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.Test;

class ModelCodecTest {
    private static final ModelCard PLAIN = Clusters.model(4, Clusters.GIB);

    @Test
    void whatOnlySomeArchitecturesCostCrossesTheWire() {
        ModelCosts costs = new ModelCosts(
                PLAIN.costs().layers(),
                1,
                2,
                false,
                64,
                3,
                Map.of(),
                "",
                new ModelCosts.Extras(4, 5, 6, 7, PLAIN.costs().layers().getFirst(), true));
        SplitLimits.Grain grain = new SplitLimits.Grain(64, 1, 8, 8, 0.1, 7, 0.2, 0.3);
        SplitLimits limits =
                new SplitLimits(PLAIN.splitLimits().pipeline(), new SplitLimits.Tensor(7, null, grain, 9, true));
        ModelCard card = new ModelCard(PLAIN.id(), "f", "deepseek4", "", 1, 4, 64, 320, 512, List.of(), costs, limits);
        assertThat(ModelCodec.decode(ModelCodec.encode(card))).isEqualTo(card);
    }

    @Test
    void aCardFromBeforeThoseFieldsHasPlainRowsAndTwoSumsALayer() {
        ModelCard old = ModelCodec.decode(
                ModelCodec.encode(PLAIN).toBuilder().clearStreams().build());
        assertThat(old.costs().extras()).isEqualTo(ModelCosts.Extras.NONE);
        assertThat(ShardWork.sums(old)).isEqualTo(8);
    }
}
