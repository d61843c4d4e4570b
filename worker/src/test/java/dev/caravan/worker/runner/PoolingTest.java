package dev.caravan.worker.runner;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.assertj.core.api.Assertions.within;

import com.fasterxml.jackson.databind.JsonNode;
import com.google.common.primitives.Floats;
import dev.caravan.shared.gguf.GgmlType;
import dev.caravan.worker.ChildCache;
import dev.caravan.worker.media.LlamaServer;
import dev.caravan.worker.proof.Reference;
import dev.caravan.worker.proof.TinyModels;
import java.io.IOException;
import java.nio.file.Path;
import java.util.Collections;
import java.util.List;
import java.util.Map;
import java.util.Random;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.extension.ExtendWith;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** Long inputs and rerankers on a real runner, against llama-server. */
@Timeout(120)
@ExtendWith(ChildCache.class)
class PoolingTest {
    private static final List<Integer> LONG =
            new Random(1).ints(3000, 5, 320).boxed().toList();

    @TempDir
    Path folder;

    private RunningInstance start(Path model) throws IOException {
        return new RunningInstance(
                model, TinyModels.stages(List.of(0, 2)), folder, load -> load.setContextLength(8192));
    }

    private static float[] embedLong(RunningInstance instance) {
        return instance.engine.embed(List.of(LONG)).getFirst();
    }

    @ParameterizedTest
    @CsvSource({"1, true", "3, true", "1, false"})
    void anInputIsEmbeddedUpToTheModelsContext(int pooling, boolean causal) throws Exception {
        Path model = TinyModels.write(
                folder,
                "qwen3",
                2,
                random -> random.set("pooling_type", pooling).set("attention.causal", causal));
        try (RunningInstance instance = start(model);
                LlamaServer server = new LlamaServer(model, "--embedding", "-c", 4096, "-b", 4096, "-ub", 4096)) {
            JsonNode expected = server.call("/embedding", Map.of("content", LONG, "embd_normalize", -1))
                    .at("/0/embedding/0");
            Reference.inAnyOrderOfKeys(model, folder, embedLong(instance), copy -> {
                        try (RunningInstance other = start(copy)) {
                            return embedLong(other);
                        }
                    })
                    .assertMatches(
                            "llama-server",
                            Floats.toArray(expected.valueStream()
                                    .map(JsonNode::floatValue)
                                    .toList()));
            assertThatThrownBy(() -> instance.engine.embed(List.of(Collections.nCopies(4097, 5))))
                    .hasMessageContaining("4096");
        }
    }

    @Test
    void aRerankerGivesOneValueForEachLabel() throws Exception {
        Path model = TinyModels.write(
                folder,
                "qwen3",
                2,
                random -> random.set("pooling_type", 4)
                        .set("classifier.output_labels", List.of("yes", "no"))
                        .tensor("cls.output.weight", GgmlType.F32, 64, 2));
        try (RunningInstance instance = start(model)) {
            float[] scores = instance.engine.embed(List.of(LONG.subList(0, 9))).getFirst();
            assertThat(scores).hasSize(2);
            assertThat(scores[0] + scores[1]).isCloseTo(1, within(1e-5f));
        }
    }
}
