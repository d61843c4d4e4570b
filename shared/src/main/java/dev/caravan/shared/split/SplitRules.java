package dev.caravan.shared.split;

import static dev.caravan.shared.split.SplitRule.TensorSplit.FEED_FORWARD;
import static dev.caravan.shared.split.SplitRule.TensorSplit.HEADS_AND_FEED_FORWARD;
import static dev.caravan.shared.split.SplitRule.TensorSplit.NONE;
import static dev.caravan.shared.split.SplitRule.Trait.DENSE_BESIDE_EXPERTS;
import static dev.caravan.shared.split.SplitRule.Trait.FULL_LAYER_FIRST;
import static dev.caravan.shared.split.SplitRule.Trait.GROUPS_VALUE_HEADS;
import static dev.caravan.shared.split.SplitRule.Trait.GUESSES_FROM_SIZE;
import static dev.caravan.shared.split.SplitRule.Trait.KEEPS_EVERY_ROW;
import static dev.caravan.shared.split.SplitRule.Trait.NEEDS_FLASH_ATTENTION;
import static dev.caravan.shared.split.SplitRule.Trait.NEEDS_OUTPUT_TABLE;
import static dev.caravan.shared.split.SplitRule.Trait.NEEDS_TOKEN_IDS;
import static dev.caravan.shared.split.SplitRule.Trait.NO_FLASH_ATTENTION;
import static dev.caravan.shared.split.SplitRule.Trait.ONE_SEQUENCE_AT_A_TIME;
import static dev.caravan.shared.split.SplitRule.Trait.OWN_EXPERT_WIDTH;
import static dev.caravan.shared.split.SplitRule.Trait.PARTIAL_LAYERS;
import static dev.caravan.shared.split.SplitRule.Trait.SCALES_BY_DEFAULT;
import static dev.caravan.shared.split.SplitRule.Trait.SCALES_BY_DEPTH;
import static dev.caravan.shared.split.SplitRule.Trait.SCALES_INPUT;
import static dev.caravan.shared.split.SplitRule.Trait.SCALES_TOKENS;
import static dev.caravan.shared.split.SplitRule.Trait.SEPARATE_CACHES;
import static dev.caravan.shared.split.SplitRule.Trait.SHARES_INDEXERS;
import static dev.caravan.shared.split.SplitRule.Trait.SKIPS_LAYERS;
import static dev.caravan.shared.split.SplitRule.Trait.TAKES_ONLY_TOKENS;

import dev.caravan.shared.gguf.Gguf;
import java.util.List;
import java.util.Optional;

/** The architectures that may be split. A test proves each row; any other architecture runs whole. */
public final class SplitRules {
    public static final List<SplitRule> ALL = List.of(
            SplitRule.of("afmoe", HEADS_AND_FEED_FORWARD, 4, SCALES_INPUT, OWN_EXPERT_WIDTH),
            SplitRule.of("apertus", HEADS_AND_FEED_FORWARD, 1, NEEDS_OUTPUT_TABLE),
            SplitRule.of("arcee", HEADS_AND_FEED_FORWARD, 1),
            SplitRule.of("arctic", NONE, 1),
            SplitRule.of("bailingmoe", HEADS_AND_FEED_FORWARD, 1, NEEDS_OUTPUT_TABLE, OWN_EXPERT_WIDTH),
            SplitRule.of("bailingmoe2", FEED_FORWARD, 1, NEEDS_OUTPUT_TABLE, OWN_EXPERT_WIDTH),
            SplitRule.of("bailingmoe3", NONE, 1),
            SplitRule.of("bitnet", NONE, 1),
            SplitRule.of("bloom", NONE, 1).enteringAt("inp_norm-0"),
            SplitRule.of("chatglm", FEED_FORWARD, 1),
            SplitRule.of("codeshell", NONE, 1),
            SplitRule.of("cogvlm", NONE, 1, TAKES_ONLY_TOKENS),
            SplitRule.of("cohere2", FEED_FORWARD, 4),
            SplitRule.of("cohere2moe", HEADS_AND_FEED_FORWARD, 1, FULL_LAYER_FIRST, OWN_EXPERT_WIDTH)
                    .withNoStageOf(1),
            SplitRule.of("command-r", FEED_FORWARD, 1),
            SplitRule.of("dbrx", FEED_FORWARD, 1, NEEDS_OUTPUT_TABLE),
            SplitRule.of("deci", NONE, 1, PARTIAL_LAYERS, SKIPS_LAYERS),
            SplitRule.of("deepseek", FEED_FORWARD, 1, OWN_EXPERT_WIDTH),
            SplitRule.of("deepseek2", HEADS_AND_FEED_FORWARD, 1, GUESSES_FROM_SIZE, OWN_EXPERT_WIDTH),
            SplitRule.of("deepseek32", HEADS_AND_FEED_FORWARD, 1, OWN_EXPERT_WIDTH),
            SplitRule.of(
                            "deepseek4",
                            HEADS_AND_FEED_FORWARD,
                            1,
                            NEEDS_TOKEN_IDS,
                            KEEPS_EVERY_ROW,
                            SEPARATE_CACHES,
                            OWN_EXPERT_WIDTH)
                    .enteringAt("hc_init")
                    .leavingAt("l_last-"),
            SplitRule.of("dots1", HEADS_AND_FEED_FORWARD, 1, NEEDS_OUTPUT_TABLE, OWN_EXPERT_WIDTH),
            SplitRule.of("dots3note", NONE, 1),
            SplitRule.of("ernie4_5", HEADS_AND_FEED_FORWARD, 1),
            SplitRule.of("ernie4_5-moe", HEADS_AND_FEED_FORWARD, 1, OWN_EXPERT_WIDTH),
            SplitRule.of("exaone", HEADS_AND_FEED_FORWARD, 1),
            SplitRule.of("exaone-moe", HEADS_AND_FEED_FORWARD, 4, NEEDS_OUTPUT_TABLE, OWN_EXPERT_WIDTH),
            SplitRule.of("exaone4", FEED_FORWARD, 1),
            SplitRule.of("falcon", NONE, 1),
            SplitRule.of("falcon-h1", NONE, 1),
            SplitRule.of("gemma", HEADS_AND_FEED_FORWARD, 1, SCALES_INPUT),
            SplitRule.of("gemma2", HEADS_AND_FEED_FORWARD, 2, SCALES_INPUT).withOddScaleAt(46),
            SplitRule.of("gemma3", HEADS_AND_FEED_FORWARD, 6, SCALES_TOKENS).withOddScaleAt(62),
            SplitRule.of("gemma4", HEADS_AND_FEED_FORWARD, 1, SCALES_TOKENS, OWN_EXPERT_WIDTH, DENSE_BESIDE_EXPERTS),
            SplitRule.of("glm-dsa", HEADS_AND_FEED_FORWARD, 1, SHARES_INDEXERS, OWN_EXPERT_WIDTH),
            SplitRule.of("glm4", HEADS_AND_FEED_FORWARD, 1, TAKES_ONLY_TOKENS),
            SplitRule.of("glm4moe", HEADS_AND_FEED_FORWARD, 1, TAKES_ONLY_TOKENS, OWN_EXPERT_WIDTH),
            SplitRule.of("gpt-oss", HEADS_AND_FEED_FORWARD, 2, NEEDS_OUTPUT_TABLE, OWN_EXPERT_WIDTH),
            SplitRule.of("gpt2", NONE, 1),
            SplitRule.of("gptneox", NONE, 1),
            SplitRule.of("granite", HEADS_AND_FEED_FORWARD, 1),
            SplitRule.of("granite_swa", NONE, 1),
            SplitRule.of("granitehybrid", NONE, 1),
            SplitRule.of("granitemoe", HEADS_AND_FEED_FORWARD, 1),
            SplitRule.of(
                    "grok",
                    FEED_FORWARD,
                    1,
                    SCALES_BY_DEFAULT,
                    NO_FLASH_ATTENTION,
                    DENSE_BESIDE_EXPERTS,
                    OWN_EXPERT_WIDTH),
            SplitRule.of("grovemoe", NONE, 1),
            SplitRule.of("hunyuan-dense", HEADS_AND_FEED_FORWARD, 1),
            SplitRule.of("hunyuan-moe", HEADS_AND_FEED_FORWARD, 1),
            SplitRule.of("hunyuan_vl", HEADS_AND_FEED_FORWARD, 1, TAKES_ONLY_TOKENS),
            SplitRule.of("hy_v3", HEADS_AND_FEED_FORWARD, 1, OWN_EXPERT_WIDTH),
            SplitRule.of("internlm2", FEED_FORWARD, 1, NEEDS_OUTPUT_TABLE),
            SplitRule.of("jais", NONE, 1),
            SplitRule.of("jais2", FEED_FORWARD, 1),
            SplitRule.of("jamba", NONE, 1),
            SplitRule.of("kimi-k3", NONE, 1, KEEPS_EVERY_ROW),
            SplitRule.of("kimi-linear", NONE, 1),
            SplitRule.of("laguna", HEADS_AND_FEED_FORWARD, 4, FULL_LAYER_FIRST, OWN_EXPERT_WIDTH)
                    .withNoStageOf(1),
            SplitRule.of("lfm2", NONE, 1),
            SplitRule.of("lfm2moe", NONE, 1),
            SplitRule.of("llama", HEADS_AND_FEED_FORWARD, 1),
            SplitRule.of("llama4", HEADS_AND_FEED_FORWARD, 4, OWN_EXPERT_WIDTH),
            SplitRule.of("maincoder", HEADS_AND_FEED_FORWARD, 1),
            SplitRule.of("mamba", NONE, 1),
            SplitRule.of("mamba2", NONE, 1),
            SplitRule.of("mellum", HEADS_AND_FEED_FORWARD, 1, NEEDS_OUTPUT_TABLE, OWN_EXPERT_WIDTH),
            SplitRule.of("mimo2", HEADS_AND_FEED_FORWARD, 1, NEEDS_OUTPUT_TABLE, OWN_EXPERT_WIDTH),
            SplitRule.of("minicpm", HEADS_AND_FEED_FORWARD, 1, SCALES_BY_DEFAULT, SCALES_BY_DEPTH),
            SplitRule.of("minimax-m2", FEED_FORWARD, 1, NEEDS_OUTPUT_TABLE),
            SplitRule.of(
                    "minimax-m3",
                    FEED_FORWARD,
                    1,
                    SEPARATE_CACHES,
                    NEEDS_FLASH_ATTENTION,
                    NEEDS_OUTPUT_TABLE,
                    OWN_EXPERT_WIDTH),
            SplitRule.of("mistral3", HEADS_AND_FEED_FORWARD, 1),
            SplitRule.of("mistral4", HEADS_AND_FEED_FORWARD, 1, GUESSES_FROM_SIZE, OWN_EXPERT_WIDTH),
            SplitRule.of("mpt", NONE, 1),
            SplitRule.of("muse-glimmer", HEADS_AND_FEED_FORWARD, 1, NEEDS_OUTPUT_TABLE)
                    .enteringAt("embd_norm"),
            SplitRule.of("nanbeige", HEADS_AND_FEED_FORWARD, 1),
            SplitRule.of("nemotron", FEED_FORWARD, 1, NEEDS_OUTPUT_TABLE),
            SplitRule.of("nemotron_h", NONE, 1, PARTIAL_LAYERS).leavingAt("nemotron_h_block_out-"),
            SplitRule.of("nemotron_h_moe", NONE, 1, PARTIAL_LAYERS).leavingAt("nemotron_h_block_out-"),
            SplitRule.of("olmo", FEED_FORWARD, 1),
            SplitRule.of("olmo2", FEED_FORWARD, 4, NEEDS_OUTPUT_TABLE),
            SplitRule.of("olmoe", FEED_FORWARD, 1, NEEDS_OUTPUT_TABLE),
            SplitRule.of("openelm", NONE, 1),
            SplitRule.of("orion", FEED_FORWARD, 1, NEEDS_OUTPUT_TABLE),
            SplitRule.of("paddleocr", HEADS_AND_FEED_FORWARD, 1),
            SplitRule.of("pangu-embedded", HEADS_AND_FEED_FORWARD, 1),
            SplitRule.of("phi2", NONE, 1),
            SplitRule.of("phi3", FEED_FORWARD, 1),
            SplitRule.of("phimoe", NONE, 1),
            SplitRule.of("plamo", NONE, 1),
            SplitRule.of("plamo2", NONE, 1, ONE_SEQUENCE_AT_A_TIME).leavingAt("ffn_residual-"),
            SplitRule.of("plamo3", NONE, 8),
            SplitRule.of("qwen", NONE, 1),
            SplitRule.of("qwen2", HEADS_AND_FEED_FORWARD, 1).withRanksAs("exaone"),
            SplitRule.of("qwen2moe", FEED_FORWARD, 1, NEEDS_OUTPUT_TABLE, OWN_EXPERT_WIDTH),
            SplitRule.of("qwen2vl", FEED_FORWARD, 1),
            SplitRule.of("qwen3", HEADS_AND_FEED_FORWARD, 1),
            SplitRule.of("qwen35", HEADS_AND_FEED_FORWARD, 4),
            SplitRule.of("qwen35moe", HEADS_AND_FEED_FORWARD, 4, OWN_EXPERT_WIDTH),
            SplitRule.of("qwen3moe", HEADS_AND_FEED_FORWARD, 1, OWN_EXPERT_WIDTH),
            SplitRule.of("qwen3next", HEADS_AND_FEED_FORWARD, 4, GROUPS_VALUE_HEADS, OWN_EXPERT_WIDTH),
            SplitRule.of("qwen3vl", HEADS_AND_FEED_FORWARD, 1),
            SplitRule.of("qwen3vlmoe", HEADS_AND_FEED_FORWARD, 1, OWN_EXPERT_WIDTH),
            SplitRule.of("qwen4exp", NONE, 4, NEEDS_TOKEN_IDS, SEPARATE_CACHES)
                    .enteringAt("hc_init")
                    .leavingAt("l_last-"),
            SplitRule.of("refact", NONE, 1),
            SplitRule.of("seed_oss", HEADS_AND_FEED_FORWARD, 1),
            SplitRule.of("smallthinker", HEADS_AND_FEED_FORWARD, 4, FULL_LAYER_FIRST, OWN_EXPERT_WIDTH)
                    .withNoStageOf(1, 4),
            SplitRule.of("smollm3", HEADS_AND_FEED_FORWARD, 4),
            SplitRule.of("stablelm", FEED_FORWARD, 1, NEEDS_OUTPUT_TABLE),
            SplitRule.of("starcoder", NONE, 1),
            SplitRule.of("starcoder2", FEED_FORWARD, 1),
            SplitRule.of("step35", HEADS_AND_FEED_FORWARD, 1, NEEDS_OUTPUT_TABLE, OWN_EXPERT_WIDTH)
                    .leavingAt("h_nextn"),
            SplitRule.of("xverse", FEED_FORWARD, 1, NEEDS_OUTPUT_TABLE));

    private SplitRules() {}

    public static Optional<SplitRule> of(Gguf model) {
        return named(model.architecture());
    }

    static boolean has(Gguf model, SplitRule.Trait trait) {
        return of(model).filter(rule -> rule.has(trait)).isPresent();
    }

    static Optional<SplitRule> named(String architecture) {
        return ALL.stream()
                .filter(rule -> rule.architecture().equals(architecture))
                .findFirst();
    }
}
