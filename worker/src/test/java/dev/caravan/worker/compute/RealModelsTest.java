package dev.caravan.worker.compute;

import static org.assertj.core.api.Assertions.assertThat;
import static org.junit.jupiter.api.Assumptions.assumeTrue;

import dev.caravan.shared.model.Shard;
import dev.caravan.worker.proof.Reference;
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
        Reference uncut = Reference.uncut(model, folder).quantized();
        Map<String, List<Shard>> splits = SplitProof.splitsOf(model, true);
        assertThat(splits).hasSize(4);
        for (Map.Entry<String, List<Shard>> split : splits.entrySet()) {
            float[] logits = SplitRun.logits(model, split.getValue(), folder);
            if (split.getKey().startsWith("stages")) {
                assertThat(SplitRun.error(uncut.values(), logits))
                        .as(split.getKey())
                        .isZero();
            } else {
                uncut.assertMatches(split.getKey(), logits);
            }
        }
    }

    @Test
    void stories260KIsBitIdenticalInStages() throws Exception {
        Path model = ROOT.resolve("../shared/models/stories260K.gguf");
        assumeTrue(Files.exists(model), "It reads ../shared, which is absent");
        Reference uncut = Reference.uncut(model, folder);
        for (List<Integer> bounds : List.of(List.of(0, 3, 5), List.of(0, 1, 4, 5))) {
            assertThat(SplitRun.logits(model, TinyModels.stages(bounds), folder))
                    .isEqualTo(uncut.values());
        }
        uncut.assertMatches("ranks", SplitRun.logits(model, TinyModels.ranks(List.of(1, 1, 1)), folder));
    }
}
