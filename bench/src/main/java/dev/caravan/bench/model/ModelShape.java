package dev.caravan.bench.model;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.gguf.GgmlType;
import dev.caravan.shared.gguf.Gguf;
import dev.caravan.shared.gguf.GgufValue;
import dev.caravan.shared.gguf.RandomModel;
import java.util.Arrays;
import java.util.List;
import java.util.function.Consumer;

/** Models with random weights in the shapes of real ones, so that figures can be reproduced with no download. */
public enum ModelShape {
    /** A few hundred kilobytes in F32, for tests. */
    TINY("tiny", 6, 64, 128, 4, 2, 512, false),
    /** Llama 3.2 1B. */
    ONE_BILLION("1B", 16, 2048, 8192, 32, 8, 128_256, true),
    /** Llama 3.1 8B. */
    EIGHT_BILLION("8B", 32, 4096, 14_336, 32, 8, 128_256, false),
    /** Quick enough to read an agent's prompts on one core. */
    SMALL("small", 8, 512, 2048, 8, 2, 32_000, true),
    /** The same size as Qwen3.5's architecture has it: three layers in four are recurrent. */
    SMALL_HYBRID("small-hybrid", 8, 512, 2048, 8, 2, 32_000, true),
    /** Its steps take next to nothing, which leaves what a server does around them. */
    ONE_LAYER("one-layer", 1, 256, 256, 4, 1, 32_000, true),
    /** A token takes one core about as long as it takes a GPU with a real model, and has as many operations. */
    QUICK("quick", 48, 128, 8192, 4, 2, 128_256, false);

    private static final int Q4_0 = 2;
    private static final int Q4_K_M = 15;
    private static final int RECURRENT_HEAD = 128;

    private final String label;
    private final int layers;
    private final int width;
    private final int feedForward;
    private final int heads;
    private final int kvHeads;
    private final int vocabulary;
    private final boolean tied;

    ModelShape(
            String label,
            int layers,
            int width,
            int feedForward,
            int heads,
            int kvHeads,
            int vocabulary,
            boolean tied) {
        this.label = label;
        this.layers = layers;
        this.width = width;
        this.feedForward = feedForward;
        this.heads = heads;
        this.kvHeads = kvHeads;
        this.vocabulary = vocabulary;
        this.tied = tied;
    }

    public static ModelShape named(String name) {
        return Arrays.stream(values())
                .filter(shape -> shape.label.equalsIgnoreCase(name))
                .findFirst()
                .orElseThrow(() -> new CaravanException(
                        Failure.INVALID_REQUEST,
                        "The shape must be 1B, 8B, small, small-hybrid, one-layer, quick or tiny, not '%s'."
                                .formatted(name)));
    }

    public RandomModel model() {
        return withWeights(vocabulary, model -> model.vocabulary(vocabulary));
    }

    /** With the tokenizer of another file, which may hold nothing else. */
    RandomModel modelWithTokenizerOf(Gguf other) {
        GgufValue tokens = other.metadata().get("tokenizer.ggml.tokens");
        if (tokens == null) {
            throw new CaravanException(Failure.INVALID_REQUEST, "The file given to --vocabulary has no tokenizer.");
        }
        return withWeights(
                tokens.texts().size(),
                model -> other.metadata().forEach((key, value) -> {
                    if (key.startsWith("tokenizer.")) {
                        model.put(key, value);
                    }
                }));
    }

    /** The order of the keys is a part of a file's fingerprint, which must stay the same for the same seed. */
    private RandomModel withWeights(int tokens, Consumer<RandomModel> addTokenizer) {
        boolean hybrid = this == SMALL_HYBRID;
        GgmlType usual = this == TINY ? GgmlType.F32 : this == QUICK ? GgmlType.Q4_0 : GgmlType.Q4_K;
        GgmlType finer = usual == GgmlType.Q4_K ? GgmlType.Q6_K : usual;
        int kvWidth = width / heads * kvHeads;
        RandomModel model = new RandomModel(hybrid ? "qwen35" : "llama")
                .put("general.file_type", this == TINY ? 0 : this == QUICK ? Q4_0 : Q4_K_M);
        addTokenizer.accept(model);
        model.set("block_count", layers)
                .set("context_length", 131_072)
                .set("embedding_length", width)
                .set("feed_forward_length", feedForward)
                .set("attention.head_count", heads)
                .set("attention.head_count_kv", kvHeads)
                .set("attention.layer_norm_rms_epsilon", 1e-5f)
                .set("rope.freq_base", 500_000f)
                .tensor("token_embd.weight", tied ? finer : usual, width, tokens)
                .tensor("output_norm.weight", GgmlType.F32, width);

        if (!tied) {
            model.tensor("output.weight", finer, width, tokens);
        }
        for (int layer = 0; layer < layers; layer++) {
            // Q4_K_M gives more bits to the first and last eighth of the layers, and to every third between.
            GgmlType sensitive =
                    layer < layers / 8 || layer >= 7 * layers / 8 || (layer - layers / 8) % 3 == 2 ? finer : usual;
            String block = "blk." + layer + ".";
            model.tensor(block + "attn_norm.weight", GgmlType.F32, width);
            if (hybrid && layer % 4 != 3) {
                addRecurrence(model, block);
            } else {
                // Qwen3.5 computes a gate beside each query.
                model.tensor(block + "attn_q.weight", usual, width, (hybrid ? 2L : 1L) * width)
                        .tensor(block + "attn_k.weight", usual, width, kvWidth)
                        .tensor(block + "attn_v.weight", sensitive, width, kvWidth)
                        .tensor(block + "attn_output.weight", usual, width, width);
                if (hybrid) {
                    model.tensor(block + "attn_q_norm.weight", GgmlType.F32, width / heads)
                            .tensor(block + "attn_k_norm.weight", GgmlType.F32, width / heads);
                }
            }
            model.tensor(block + (hybrid ? "post_attention_norm.weight" : "ffn_norm.weight"), GgmlType.F32, width)
                    .tensor(block + "ffn_gate.weight", usual, width, feedForward)
                    .tensor(block + "ffn_up.weight", usual, width, feedForward)
                    .tensor(block + "ffn_down.weight", sensitive, feedForward, width);
        }
        return model;
    }

    private void addRecurrence(RandomModel model, String block) {
        int valueHeads = width / RECURRENT_HEAD;
        int channels = 2 * width;
        model.set("ssm.conv_kernel", 4)
                .set("ssm.inner_size", width)
                .set("ssm.state_size", RECURRENT_HEAD)
                .set("ssm.time_step_rank", valueHeads)
                .set("ssm.group_count", valueHeads / 2)
                .set("full_attention_interval", 4)
                .set("rope.dimension_sections", List.of(11, 11, 10, 0))
                .tensor(block + "attn_qkv.weight", GgmlType.Q4_K, width, channels)
                .tensor(block + "attn_gate.weight", GgmlType.Q4_K, width, width)
                .tensor(block + "ssm_conv1d.weight", GgmlType.F32, 4, channels)
                .tensor(block + "ssm_dt.bias", GgmlType.F32, valueHeads)
                .tensor(block + "ssm_a", GgmlType.F32, valueHeads)
                .tensor(block + "ssm_beta.weight", GgmlType.F32, width, valueHeads)
                .tensor(block + "ssm_alpha.weight", GgmlType.F32, width, valueHeads)
                .tensor(block + "ssm_norm.weight", GgmlType.F32, RECURRENT_HEAD)
                .tensor(block + "ssm_out.weight", GgmlType.Q4_K, width, width);
    }
}
