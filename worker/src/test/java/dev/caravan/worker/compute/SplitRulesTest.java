package dev.caravan.worker.compute;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.caravan.shared.gguf.GgmlType;
import dev.caravan.shared.gguf.Gguf;
import dev.caravan.shared.gguf.RandomModel;
import dev.caravan.shared.model.Shard;
import dev.caravan.shared.split.ModelCards;
import dev.caravan.shared.split.ShardCutter;
import dev.caravan.shared.split.ShardPlan;
import dev.caravan.shared.split.SplitRule;
import dev.caravan.shared.split.SplitRules;
import dev.caravan.worker.proof.GeneratedModels;
import dev.caravan.worker.proof.Reference;
import dev.caravan.worker.proof.SplitRun;
import dev.caravan.worker.proof.TinyModels;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.Arguments;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.MethodSource;
import org.junit.jupiter.params.provider.ValueSource;

/** Proves each row of the split rules: a cut random model must give the uncut file's logits. */
class SplitRulesTest {
    /** The layer counts of each architecture's published sizes. */
    private static final Map<String, List<Integer>> SIZES = Map.ofEntries(
            Map.entry("afmoe", List.of(32, 56)),
            Map.entry("apertus", List.of(32, 80)),
            Map.entry("arcee", List.of(36)),
            Map.entry("arctic", List.of(35)),
            Map.entry("bailingmoe", List.of(28, 88)),
            Map.entry("bailingmoe2", List.of(20, 32)),
            Map.entry("bailingmoe3", List.of(24, 42)),
            Map.entry("bitnet", List.of(26)),
            Map.entry("bloom", List.of(24, 70)),
            Map.entry("chatglm", List.of(28, 40)),
            Map.entry("codeshell", List.of(42)),
            Map.entry("cogvlm", List.of(32)),
            Map.entry("cohere2", List.of(32)),
            Map.entry("cohere2moe", List.of(49)),
            Map.entry("command-r", List.of(40)),
            Map.entry("dbrx", List.of(40)),
            Map.entry("deci", List.of(80, 162)),
            Map.entry("deepseek", List.of(28)),
            Map.entry("deepseek2", List.of(27, 47, 60, 61)),
            Map.entry("deepseek32", List.of(61)),
            Map.entry("deepseek4", List.of(43, 61)),
            Map.entry("dots1", List.of(62)),
            Map.entry("dots3note", List.of(46)),
            Map.entry("ernie4_5", List.of(18)),
            Map.entry("ernie4_5-moe", List.of(28, 54)),
            Map.entry("exaone", List.of(32)),
            Map.entry("exaone-moe", List.of(48)),
            Map.entry("exaone4", List.of(30)),
            Map.entry("falcon", List.of(32, 60)),
            Map.entry("falcon-h1", List.of(24, 36, 72)),
            Map.entry("gemma", List.of(18, 28)),
            Map.entry("gemma2", List.of(26, 42, 46)),
            Map.entry("gemma3", List.of(18, 26, 34, 48, 62)),
            Map.entry("gemma4", List.of(30, 60)),
            Map.entry("glm-dsa", List.of(78)),
            Map.entry("glm4", List.of(40, 61)),
            Map.entry("glm4moe", List.of(46, 92)),
            Map.entry("gpt-oss", List.of(24, 36)),
            Map.entry("gpt2", List.of(12, 48)),
            Map.entry("gptneox", List.of(12, 44)),
            Map.entry("granite", List.of(40)),
            Map.entry("granite_swa", List.of(40)),
            Map.entry("granitehybrid", List.of(40)),
            Map.entry("granitemoe", List.of(32, 40)),
            Map.entry("grok", List.of(64)),
            Map.entry("grovemoe", List.of(48)),
            Map.entry("hunyuan-dense", List.of(32)),
            Map.entry("hunyuan-moe", List.of(32)),
            Map.entry("hunyuan_vl", List.of(24)),
            Map.entry("hy_v3", List.of(48)),
            Map.entry("internlm2", List.of(32, 48)),
            Map.entry("jais", List.of(40)),
            Map.entry("jais2", List.of(32, 68)),
            Map.entry("jamba", List.of(32)),
            // Its published size has a test of its own.
            Map.entry("kimi-k3", List.of(16)),
            Map.entry("kimi-linear", List.of(27)),
            Map.entry("laguna", List.of(40, 48, 70)),
            Map.entry("lfm2", List.of(16)),
            Map.entry("lfm2moe", List.of(24, 40)),
            Map.entry("llama", List.of(16, 28, 32, 80, 126)),
            Map.entry("llama4", List.of(48)),
            Map.entry("maincoder", List.of(32)),
            Map.entry("mamba", List.of(24, 64)),
            Map.entry("mamba2", List.of(24, 64)),
            Map.entry("mellum", List.of(28)),
            Map.entry("mimo2", List.of(48)),
            Map.entry("minicpm", List.of(40, 52)),
            Map.entry("minimax-m2", List.of(62)),
            Map.entry("minimax-m3", List.of(60)),
            Map.entry("mistral3", List.of(26, 34, 40)),
            Map.entry("mistral4", List.of(36)),
            Map.entry("mpt", List.of(32, 48)),
            Map.entry("muse-glimmer", List.of(52)),
            Map.entry("nanbeige", List.of(32)),
            Map.entry("nemotron", List.of(32)),
            Map.entry("nemotron_h", List.of(52, 56)),
            Map.entry("nemotron_h_moe", List.of(52, 88)),
            Map.entry("olmo", List.of(22, 32)),
            Map.entry("olmo2", List.of(16, 32, 64)),
            Map.entry("olmoe", List.of(16)),
            Map.entry("openelm", List.of(16, 36)),
            Map.entry("orion", List.of(40)),
            Map.entry("paddleocr", List.of(18)),
            Map.entry("pangu-embedded", List.of(26, 34)),
            Map.entry("phi2", List.of(24, 32)),
            Map.entry("phi3", List.of(32, 40)),
            Map.entry("phimoe", List.of(32)),
            Map.entry("plamo", List.of(40)),
            Map.entry("plamo2", List.of(32)),
            Map.entry("plamo3", List.of(24)),
            Map.entry("qwen", List.of(32, 40)),
            Map.entry("qwen2", List.of(24, 28, 36, 48, 64, 80)),
            Map.entry("qwen2moe", List.of(24, 28)),
            Map.entry("qwen2vl", List.of(28)),
            Map.entry("qwen3", List.of(28, 36, 40, 64)),
            Map.entry("qwen35", List.of(24, 32, 64)),
            Map.entry("qwen35moe", List.of(40, 48, 60)),
            Map.entry("qwen3moe", List.of(48, 62, 94)),
            Map.entry("qwen3next", List.of(48)),
            Map.entry("qwen3vl", List.of(28, 36, 64)),
            Map.entry("qwen3vlmoe", List.of(48, 94)),
            Map.entry("qwen4exp", List.of(48)),
            Map.entry("refact", List.of(32)),
            Map.entry("seed_oss", List.of(64)),
            Map.entry("smallthinker", List.of(32, 52)),
            Map.entry("smollm3", List.of(36)),
            Map.entry("stablelm", List.of(24, 40)),
            Map.entry("starcoder", List.of(24, 40)),
            Map.entry("starcoder2", List.of(30, 40)),
            Map.entry("step35", List.of(45)),
            Map.entry("xverse", List.of(40, 80)));

    @TempDir
    Path folder;

    static Stream<Arguments> sizes() {
        return SplitRules.ALL.stream()
                .flatMap(rule -> SIZES.get(rule.architecture()).stream()
                        .map(layers -> Arguments.of(rule.architecture(), layers, provesRanks(rule, layers))));
    }

    /** A rank keeps the layer count, so one size will do unless the rule depends on it, or {@code -Dcaravan.everyFamily} is set. */
    private static boolean provesRanks(SplitRule rule, int layers) {
        return layers == SIZES.get(rule.architecture()).getFirst()
                || layers == rule.oddScaleLayers()
                || rule.traits().contains(SplitRule.Trait.GUESSES_FROM_SIZE)
                || rule.architecture().equals("gemma4")
                || System.getProperty("caravan.everyFamily") != null;
    }

    @ParameterizedTest
    @MethodSource("sizes")
    void everySplitGivesTheUncutLogits(String architecture, int layers, boolean withRanks) throws Exception {
        Path model = TinyModels.writeForProof(folder, architecture, layers);
        assertThat(SplitProof.prove(model, folder, withRanks)).anyMatch(split -> split.startsWith("stages"));
    }

    @ParameterizedTest
    @ValueSource(strings = {"qwen3moe", "glm4moe", "gpt-oss", "minimax-m2"})
    void everyShardChoosesTheSameFewExperts(String architecture) throws Exception {
        Path model = TinyModels.write(folder, architecture, 6);
        Reference uncut = Reference.byMedianRow(model, folder, SplitRun::uncut);
        assertThat(SplitRun.logits(model, TinyModels.stages(List.of(0, 2, 4, 6)), folder))
                .isEqualTo(uncut.values());
        uncut.assertMatches("ranks", SplitRun.logits(model, TinyModels.ranks(List.of(2, 1, 1)), folder));
        Path other = TinyModels.write(
                Files.createTempDirectory(folder, "other"),
                architecture,
                6,
                random -> random.set("expert_used_count", 3));
        uncut.assertFarFrom("one more expert", SplitRun.uncut(other));
    }

    @Test
    void theProofCatchesACutOffThePattern() throws Exception {
        Path model = TinyModels.write(folder, "smollm3", 8);
        Reference uncut = Reference.uncut(model, folder);
        // Under the name of an architecture with no pattern, it may be cut anywhere.
        Path renamed = respelledCopy(model, "smollm3", "granite");
        assertThat(logitsOfRespelled(renamed, TinyModels.stages(List.of(0, 4, 8)), "granite", "smollm3"))
                .isEqualTo(uncut.values());
        uncut.assertFarFrom(
                "off the pattern",
                logitsOfRespelled(renamed, TinyModels.stages(List.of(0, 3, 8)), "granite", "smollm3"));
    }

    @ParameterizedTest
    @CsvSource({"gemma3, 62, attn_factor", "gemma3, 18, embedding_scale", "gemma2, 26, input_scale"})
    void theProofCatchesALostScale(String architecture, int layers, String key) throws Exception {
        Path model = TinyModels.write(folder, architecture, layers);
        List<Shard> stages = TinyModels.stages(List.of(0, 12, layers));
        Reference.uncut(model, folder)
                .assertFarFrom("no " + key, logitsOfRespelled(model, stages, key, key.replace('_', '-')));
    }

    @Test
    void aRankThatMissesASumFailsLoudly() throws Exception {
        ShardSpec rank =
                TinyModels.cut(TinyModels.write(folder, "llama", 2), new Shard.Tensor(1, List.of(1, 1)), folder);
        respell(rank.model(), "sums_attention", "sums-attention");
        Step step = new Step(1);
        step.add(5, 0, 0, true);
        try (LlamaShard shard = new LlamaShard(rank, (_, _) -> {}, _ -> {})) {
            assertThatThrownBy(() -> shard.forward(step)).hasMessageContaining("4 of its tensors were expected, and 2");
        }
    }

    @ParameterizedTest
    @CsvSource({"glm4moe, 16", "deepseek2, 16", "llama4, 16", "qwen35moe, 16", "minimax-m2, 8"})
    void sharedExpertsCostNoExchangeOfTheirOwn(String architecture, int sums) throws Exception {
        Path model = TinyModels.write(folder, architecture, 8);
        AtomicInteger made = new AtomicInteger();
        Step step = new Step(1);
        step.add(5, 0, 0, true);
        try (LlamaShard shard = new LlamaShard(
                TinyModels.cut(model, new Shard.Tensor(1, List.of(1, 1)), folder),
                (_, _) -> made.incrementAndGet(),
                _ -> {})) {
            shard.forward(step);
        }
        assertThat(made).hasValue(sums);
        assertThat(ModelCards.limits(Gguf.open(model)).tensor().sums()).isEqualTo(sums);
    }

    @Test
    void separateScalesGoWholeToEveryRank() throws Exception {
        Path model = TinyModels.write(folder, "llama", 4, random -> {
            List.of("attn_q", "attn_output", "ffn_up", "ffn_down")
                    .forEach(matrix -> random.tensor("blk.1." + matrix + ".scale", GgmlType.F32, 1));
            return random;
        });
        assertThat(SplitProof.prove(model, folder, true)).hasSize(4);
    }

    /** The deep one magnifies rounding a great deal, and so has one of the widest bounds. */
    @ParameterizedTest
    @ValueSource(ints = {4, 48})
    void theProofCatchesValueHeadsTakenInTheWrongOrder(int layers) throws Exception {
        Path model = TinyModels.writeForProof(folder, "qwen35moe", layers);
        // Under this name, a rank gets one range of value heads, and not its range of each cycle.
        Path renamed = respelledCopy(model, "qwen35moe", "qwen3next");
        Reference.uncut(model, folder)
                .assertFarFrom(
                        "heads out of order",
                        logitsOfRespelled(renamed, TinyModels.ranks(List.of(1, 1)), "qwen3next", "qwen35moe"));
    }

    @ParameterizedTest
    @CsvSource(delimiter = '|', textBlock = """
                    deepseek4      | 13 | 4 6 8 10
                    glm-dsa        | 15 | 1 2 6 10 14
                    minimax-m3     | 7  | 4 5 6
                    nemotron_h_moe | 22 | 4 10 15
                    deci           | 9  | 1 2 5 7 8
                    """)
    void theShortestStagesRun(String architecture, int layers, String cuts) throws Exception {
        Path model = TinyModels.writeForProof(folder, architecture, layers);
        List<Integer> bounds =
                new ArrayList<>(ModelCards.limits(Gguf.open(model)).pipeline().cuts());
        assertThat(bounds).map(String::valueOf).containsExactly(cuts.split(" ", -1));
        bounds.addFirst(0);
        bounds.addLast(layers);
        Reference.uncut(model, folder)
                .assertMatches("shortest stages", SplitRun.logits(model, TinyModels.stages(bounds), folder));
    }

    @Test
    void kimiK3IsCutWithinAndBetweenItsBlocksButOnlyWithTheirInputsCarriedAlong() throws Exception {
        Path model = GeneratedModels.write(folder, "kimi-k3", 16);
        Reference uncut = Reference.uncut(model, folder);
        List<Shard> stages = TinyModels.stages(List.of(0, 4, 12, 16));
        uncut.assertMatches("stages", SplitRun.logits(model, stages, folder));

        List<ShardSpec> specs = new ArrayList<>();
        for (Shard stage : stages) {
            specs.add(TinyModels.cut(model, stage, folder));
        }
        respell(specs.getLast().model(), "caravan.mixed_block_size", "caravan.mixed-block-size");
        uncut.assertFarFrom("inputs not carried", SplitRun.logits(specs, 320));
    }

    /** The hook rounds otherwise than llama.cpp, and 93 random layers magnify that as they do a change of batch size. */
    @Test
    void kimiK3AtItsPublishedDepthDiffersOnlyByRounding() throws Exception {
        Path model = GeneratedModels.write(folder, "kimi-k3", 93);
        float[] halves = SplitRun.logits(model, TinyModels.stages(List.of(0, 48, 93)), folder);
        Reference.uncut(model, folder).assertMatches("halves", halves);
        assertThat(SplitRun.logits(model, TinyModels.stages(List.of(0, 20, 64, 93)), folder))
                .isEqualTo(halves);
    }

    @Test
    void aWindowedExaoneSplitsOnlyByTensor() throws Exception {
        Path model = GeneratedModels.write(folder, "exaone4", 64);
        assertThat(ModelCards.limits(Gguf.open(model)).pipeline().refusal()).contains("sliding window");
        assertThat(SplitProof.prove(model, folder, true)).hasSize(2);
    }

    @Test
    void aDeepseekStageNeitherGainsNorLosesTheGuessesOfItsSize() throws Exception {
        Path model = TinyModels.write(folder, "deepseek2", 60);
        assertThat(SplitRun.logits(model, TinyModels.stages(List.of(0, 47, 60)), folder))
                .isEqualTo(SplitRun.uncut(model));
        assertThatThrownBy(() -> ShardPlan.of(Gguf.open(model), new Shard.Pipeline(0, 2, 0, 27)))
                .hasMessageContaining("Layers 0 to 27 cannot");
    }

    @Test
    void aStageThatGainsAnOddLayerCountKeepsItsScale() throws Exception {
        Path model = TinyModels.write(folder, "gemma2", 48);
        Reference.uncut(model, folder)
                .assertMatches("stages", SplitRun.logits(model, TinyModels.stages(List.of(0, 2, 48)), folder));
    }

    @Test
    void extraPredictionLayersAreLeftOut() throws Exception {
        Path model = TinyModels.write(
                folder,
                "glm4moe",
                7,
                random -> TinyModels.usingAllExperts("glm4moe")
                        .apply(random)
                        .set("nextn_predict_layers", 1)
                        .tensor("blk.6.nextn.eh_proj.weight", GgmlType.F32, 128, 64)
                        .tensor("blk.6.nextn.enorm.weight", GgmlType.F32, 64)
                        .tensor("blk.6.nextn.hnorm.weight", GgmlType.F32, 64));
        Reference uncut = Reference.uncut(model, folder);
        assertThat(SplitRun.logits(model, TinyModels.stages(List.of(0, 4, 6)), folder))
                .isEqualTo(uncut.values());
        uncut.assertMatches("ranks", SplitRun.logits(model, TinyModels.ranks(List.of(1, 1)), folder));
    }

    @Test
    void aLoraAdapterIsCutWithThePipeline() throws Exception {
        Path model = TinyModels.write(folder, "llama", 6);
        RandomModel lora = new RandomModel("llama")
                .put("general.type", "adapter")
                .put("adapter.type", "lora")
                .put("adapter.lora.alpha", 4f);
        for (int layer : List.of(0, 5)) {
            lora.tensor("blk." + layer + ".ffn_up.weight.lora_a", GgmlType.F32, 64, 4)
                    .tensor("blk." + layer + ".ffn_up.weight.lora_b", GgmlType.F32, 4, 128);
        }
        Path adapter = lora.write(folder.resolve("lora.gguf"), 1);
        List<float[]> results = new ArrayList<>();
        for (List<Integer> bounds : List.of(List.of(0, 6), List.of(0, 2, 4, 6))) {
            List<ShardSpec> specs = new ArrayList<>();
            for (Shard stage : TinyModels.stages(bounds)) {
                ShardSpec plain = TinyModels.cut(model, stage, folder);
                Path part = ShardCutter.write(
                        ShardPlan.ofAdapter(Gguf.open(adapter), stage),
                        List.of(adapter),
                        Files.createTempFile(folder, "lora", ".gguf"));
                specs.add(new ShardSpec(plain.model(), plain.vocabulary(), part, stage, plain.options(), 1));
            }
            results.add(SplitRun.logits(specs, 320));
        }
        assertThat(results.getLast()).isEqualTo(results.getFirst());
        assertThat(SplitRun.error(results.getFirst(), SplitRun.logits(model, TinyModels.stages(List.of(0, 6)), folder)))
                .isGreaterThan(0.01);
    }

    @Test
    void whatHasNoRuleIsRefusedWithTheReason() throws IOException {
        Gguf unknown = Gguf.open(TinyModels.write(folder, "rwkv7", 4));
        assertThatThrownBy(() -> ShardPlan.of(unknown, new Shard.Pipeline(0, 2, 0, 2)))
                .hasMessageContaining("no split of the rwkv7 architecture");
        Gguf small =
                Gguf.open(TinyModels.write(folder, "gemma4", 12, model -> model.set("attention.shared_kv_layers", 4)));
        assertThat(ModelCards.limits(small).pipeline().refusal()).contains("each other's KV cache");
        assertThat(ModelCards.limits(Gguf.open(GeneratedModels.write(folder, "command-r", 64)))
                        .pipeline()
                        .refusal())
                .contains("query and key norms");
        assertThatThrownBy(() ->
                        ShardPlan.of(Gguf.open(TinyModels.write(folder, "gemma3", 12)), new Shard.Pipeline(0, 2, 0, 5)))
                .hasMessageContaining("Layers 0 to 5 cannot");
    }

    private float[] logitsOfRespelled(Path model, List<Shard> shards, String from, String to) throws Exception {
        List<ShardSpec> specs = new ArrayList<>();
        for (Shard shard : shards) {
            specs.add(TinyModels.cut(model, shard, folder));
            respell(specs.getLast().model(), from, to);
        }
        return SplitRun.logits(specs, 320);
    }

    private Path respelledCopy(Path model, String from, String to) throws IOException {
        Path copy = Files.copy(model, folder.resolve(to + ".gguf"));
        respell(copy, from, to);
        return copy;
    }

    private static void respell(Path file, String from, String to) throws IOException {
        Files.writeString(file, Files.readString(file, ISO_8859_1).replace(from, to), ISO_8859_1);
    }
}
