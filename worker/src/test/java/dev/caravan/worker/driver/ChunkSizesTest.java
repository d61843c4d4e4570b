package dev.caravan.worker.driver;

import static org.assertj.core.api.Assertions.assertThat;

import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.model.ModelCosts;
import dev.caravan.shared.state.KernelSpeeds;
import dev.caravan.shared.state.MemoryPools;
import dev.caravan.shared.state.NodeInfo;
import java.util.List;
import java.util.Map;
import java.util.stream.Stream;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class ChunkSizesTest {
    @ParameterizedTest
    @CsvSource({"0, 1, 64", "32, 1, 64", "256, 1, 256", "32, 10, 256", "128, 16, 512"})
    void chunksGrowWithWhatTheDeviceNeedsAndWithHowFewRowsEachExpertSees(int measuredRows, long sparsity, int chunk) {
        ModelCosts costs = new ModelCosts(
                List.of(new ModelCosts.Layer(1000 * sparsity, 1000, 0, 0, 0, 0)),
                0,
                0,
                false,
                1,
                1,
                Map.of(),
                "",
                ModelCosts.Extras.NONE);
        ModelCard model = new ModelCard(new ModelId("m"), "", "", "", 1, 1, 1, 1, 1, List.of(), costs, null);
        List<NodeInfo.Hardware> devices = Stream.of(0, measuredRows)
                .map(rows -> new NodeInfo.Hardware(
                        "",
                        "",
                        "",
                        1,
                        1,
                        1,
                        MemoryPools.UNKNOWN,
                        new KernelSpeeds(Map.of(), 0, rows, 0),
                        Map.of(),
                        List.of()))
                .toList();

        assertThat(ChunkSizes.CPU
                        .withAtLeast(ChunkSizes.efficientRows(model, devices))
                        .forPrompt(1000, 2))
                .isEqualTo(chunk);
    }
}
