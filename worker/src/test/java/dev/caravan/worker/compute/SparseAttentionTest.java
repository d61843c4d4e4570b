package dev.caravan.worker.compute;

import static org.assertj.core.api.Assertions.assertThat;

import dev.caravan.shared.model.KvCacheType;
import dev.caravan.shared.model.Shard;
import dev.caravan.shared.split.ContextNeeds;
import dev.caravan.shared.state.InstanceOptions;
import dev.caravan.worker.llama.LlamaBatch;
import dev.caravan.worker.llama.LlamaContext;
import dev.caravan.worker.llama.LlamaModel;
import dev.caravan.worker.llama.Offload;
import dev.caravan.worker.proof.GeneratedModels;
import dev.caravan.worker.proof.Reference;
import dev.caravan.worker.proof.SplitRun;
import dev.caravan.worker.proof.TinyModels;
import java.io.IOException;
import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.nio.file.Path;
import java.util.List;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

/** The architectures that attend to chosen keys, with few enough chosen that the choice shows. */
class SparseAttentionTest {
    /** One sequence at a time, so that every run computes the same batches. It passes a block of 128 tokens twice. */
    private static final int[][] LONG = {
        {1, 60}, {1, 60}, {0, 23}, {1, 7}, {1, 1}, {1, 1}, {1, 61}, {0, 1}, {1, 64}, {1, 9}, {1, 1}
    };

    @TempDir
    Path folder;

    private Path model(String architecture, int layers) throws IOException {
        return GeneratedModels.write(
                folder,
                architecture,
                layers,
                model -> model.set("attention.indexer.top_k", architecture.equals("minimax-m3") ? 3 : 8)
                        .set("expert_count", 4));
    }

    private float[] logits(Path model, List<Shard> shards) throws IOException {
        return SplitRun.logits(model, shards, folder, Offload.DEFAULT, SplitRun.steps(LONG, 8));
    }

    @ParameterizedTest
    @CsvSource({"deepseek32, 2, 7", "deepseek4, 4, 8", "glm-dsa, 2, 6", "minimax-m3, 4, 8", "qwen4exp, 4, 8"})
    void everyStageChoosesTheSameKeysAndExperts(String architecture, int first, int second) throws IOException {
        Path model = model(architecture, 12);
        float[] uncut = logits(model, TinyModels.stages(List.of(0, 12)));
        assertThat(logits(model, TinyModels.stages(List.of(0, first, second, 12))))
                .isEqualTo(uncut);
    }

    /** Rounding may tip a near tie between two keys, and each layer spreads that to more rows. So: few layers, and the median. */
    @ParameterizedTest
    @ValueSource(strings = {"deepseek32", "deepseek4", "glm-dsa", "minimax-m3"})
    void everyRankChoosesTheSameKeysAndExperts(String architecture) throws IOException {
        Path model = model(architecture, 4);
        Reference uncut = Reference.byMedianRow(model, folder, file -> logits(file, TinyModels.stages(List.of(0, 4))));
        uncut.assertMatches("ranks", logits(model, TinyModels.ranks(List.of(3, 1))));
    }

    @Test
    void minimaxKeepsItsOwnAttentionWithSeveralSequences() throws IOException {
        Path model = model("minimax-m3", 12);
        ContextNeeds needs = ContextNeeds.of("minimax-m3");
        Reference alone = Reference.of(model, folder, file -> lastLogits(file, 1, ContextNeeds.NONE, false));
        assertThat(SplitRun.error(alone.values(), lastLogits(model, 4, needs, false)))
                .isZero();
        alone.assertFarFrom("one cache", lastLogits(model, 4, ContextNeeds.NONE, false));

        Step prompt = new Step(64);
        IntStream.range(0, 64).forEach(position -> prompt.add(5 + position, position, 0, position == 63));
        assertThat(SplitRun.logits(model, TinyModels.stages(List.of(0, 12)), folder, Offload.DEFAULT, List.of(prompt)))
                .isEqualTo(alone.values());
    }

    @Test
    void qwenKeepsItsBlocksOfKeysWhenAnotherSequenceSharesPartOfOne() throws IOException {
        Path model = model("qwen4exp", 12);
        ContextNeeds needs = ContextNeeds.of("qwen4exp");
        assertThat(SplitRun.error(lastLogits(model, 4, needs, false), lastLogits(model, 4, needs, true)))
                .isZero();
        Reference.of(model, folder, file -> lastLogits(file, 4, ContextNeeds.NONE, false))
                .assertFarFrom("one cache", lastLogits(model, 4, ContextNeeds.NONE, true));
    }

    /** Straight on a context. If {@code shared}, a second sequence is given the first 30 of the 64 tokens. */
    private static float[] lastLogits(Path file, int sequences, ContextNeeds needs, boolean shared) {
        InstanceOptions options = new InstanceOptions(512, sequences, KvCacheType.F16, false, null, null);
        // One means one, without the sequence that a runner adds for moving pieces.
        LlamaContext.Settings settings = new LlamaContext.Settings(
                options, 1, 512, 64, false, MemorySegment.NULL, needs, sequences == 1 ? -1 : 0, false);
        try (Arena arena = Arena.ofConfined();
                LlamaModel model = LlamaModel.load(file, Offload.DEFAULT, _ -> {});
                LlamaContext context = new LlamaContext(model, settings)) {
            LlamaBatch batch = new LlamaBatch(64, arena);
            int start = model.isRecurrent() ? 30 : 0;
            if (start > 0) {
                decode(context, batch, 0, start);
            }
            if (shared) {
                new LlamaMemory(model, context, settings).copy(0, 1);
            }
            decode(context, batch, start, 64);
            float[] logits = new float[320];
            context.copyLogits(63 - start, logits.length, MemorySegment.ofArray(logits), 0);
            return logits;
        }
    }

    private static void decode(LlamaContext context, LlamaBatch batch, int start, int end) {
        for (int position = start; position < end; position++) {
            batch.set(position - start, 5 + position, position, 0, position == 63);
        }
        batch.readTokens(end - start);
        context.decode(batch);
    }
}
