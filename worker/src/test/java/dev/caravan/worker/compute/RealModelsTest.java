package dev.caravan.worker.compute;

import static org.assertj.core.api.Assertions.assertThat;
import static org.junit.jupiter.api.Assumptions.assumeTrue;

import dev.caravan.worker.proof.SplitRun;
import dev.caravan.worker.proof.TinyModels;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** Published, quantized models as two and three stages and ranks. */
class RealModelsTest {
    private static final Path ROOT = Path.of(System.getProperty("caravan.root"));

    @TempDir
    Path folder;

    @ParameterizedTest
    @ValueSource(strings = {"smollm2", "gemma3"})
    void stagesAreExactAndRanksAreAsCloseAsTheModelIsToItself(String name) throws Exception {
        Path model = Path.of(Scripts.run("fetch-model", name));
        double selfDifference = SplitRun.error(SplitRun.uncut(model), SplitRun.uncutRowByRow(model));
        Map<String, Double> errors = SplitProof.errors(model, folder);
        System.out.printf("%s: from itself %.1e, %s%n", name, selfDifference, errors);
        // Both are draws of the same rounding noise. Some kernels treat batches and single rows alike, and give 0.
        double tolerance = Math.max(2 * selfDifference, 1e-3);
        assertThat(errors)
                .hasSize(4)
                .allSatisfy((split, error) ->
                        assertThat(error).as(split).isLessThanOrEqualTo(split.startsWith("stages") ? 0 : tolerance));
    }

    @Test
    void stories260KIsBitIdenticalInStages() throws Exception {
        Path model = ROOT.resolve("../shared/models/stories260K.gguf");
        assumeTrue(Files.exists(model), "It reads ../shared, which is absent");
        float[] uncut = SplitRun.uncut(model);
        for (List<Integer> bounds : List.of(List.of(0, 3, 5), List.of(0, 1, 4, 5))) {
            assertThat(SplitRun.logits(model, TinyModels.stages(bounds), folder))
                    .isEqualTo(uncut);
        }
        assertThat(SplitRun.error(uncut, SplitRun.logits(model, TinyModels.ranks(List.of(1, 1, 1)), folder)))
                .isLessThan(SplitRulesTest.ROUNDING);
    }
}
