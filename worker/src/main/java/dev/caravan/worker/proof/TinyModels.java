package dev.caravan.worker.proof;

import dev.caravan.shared.gguf.GgmlType;
import dev.caravan.shared.gguf.Gguf;
import dev.caravan.shared.gguf.RandomModel;
import dev.caravan.shared.model.KvCacheType;
import dev.caravan.shared.model.Shard;
import dev.caravan.shared.split.ShardCutter;
import dev.caravan.shared.split.ShardPlan;
import dev.caravan.shared.state.InstanceOptions;
import dev.caravan.worker.compute.ShardSpec;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.function.UnaryOperator;
import java.util.stream.IntStream;

/** Random F32 models a few hundred kilobytes large, with the tensors and keys that published files have. */
public final class TinyModels {
    /** With its rotated part, the smallest latent for which Metal has an attention kernel. */
    static final int LATENT = 128;

    static final int LATENT_ROPE = 64;

    /** The smallest for which Metal has a delta net kernel. A proof with less would run those layers on the CPU. */
    static final int DELTA_HEAD = 32;

    private static final int WIDTH = 64;
    private static final int HEADS = 4;
    private static final int KV_HEADS = 2;
    private static final int FEED_FORWARD = 128;
    private static final int EXPERT = 96;
    private static final int EXPERTS = 4;
    private static final int VOCABULARY = 320;
    private static final int WINDOW = 16;
    private static final int DELTA_KEY_HEADS = 4;
    private static final int DELTA_VALUE_HEADS = 8;

    /** The size of gemma4 that has experts. */
    private static final int SPARSE_GEMMA_LAYERS = 30;

    private static final InstanceOptions OPTIONS = new InstanceOptions(512, 4, KvCacheType.F16, false, null, null);

    private final Map<String, Boolean> matches = new HashMap<>();
    private final String architecture;
    private final int layers;
    private final RandomModel model;
    private final int head;
    private int layer;

    private TinyModels(String architecture, int layers) {
        this.architecture = architecture;
        this.layers = layers;
        this.model = new RandomModel(architecture).vocabulary(VOCABULARY);
        // Where the architecture allows it, a head is not the width over the heads, so a scale derived from that shows.
        this.head = is("qwen2|phi3") ? WIDTH / HEADS : 32;
    }

    public static Path write(Path folder, String architecture, int layers) throws IOException {
        return write(folder, architecture, layers, model -> model);
    }

    public static Path write(Path folder, String architecture, int layers, UnaryOperator<RandomModel> change)
            throws IOException {
        return change.apply(new TinyModels(architecture, layers).build())
                .write(folder.resolve(architecture + layers + ".gguf"), layers);
    }

    /** Any architecture of the split table, with every expert in use. */
    public static Path writeForProof(Path folder, String architecture, int layers) throws IOException {
        return covers(architecture)
                ? write(folder, architecture, layers, usingAllExperts(architecture))
                : GeneratedModels.write(folder, architecture, layers);
    }

    private static boolean covers(String architecture) {
        return architecture.matches(
                "deepseek2|gemma[234]|glm4(moe)?|gpt-oss|granite|llama4?|minimax-m2|mistral3|phi3|qwen2|qwen35?(moe)?|qwen3next|smollm3");
    }

    /** In a deep random model some choice of experts is always a near tie, which any rounding would tip. */
    public static UnaryOperator<RandomModel> usingAllExperts(String architecture) {
        return model -> architecture.equals("gemma4") || new TinyModels(architecture, 1).hasExperts()
                ? model.set("expert_count", EXPERTS).set("expert_used_count", EXPERTS)
                : model;
    }

    public static ShardSpec cut(Path model, Shard shard, Path folder) throws IOException {
        return shard.worldSize() == 1 ? whole(model, shard) : cut(model, Gguf.open(model), shard, folder);
    }

    static ShardSpec cut(Path model, Gguf header, Shard shard, Path folder) throws IOException {
        if (shard.worldSize() == 1) {
            return whole(model, shard);
        }
        ShardPlan plan = ShardPlan.of(
                shard.isDriver() ? header : Gguf.decode(header.outline().encode()), shard);
        Path weights =
                ShardCutter.write(plan.model(), Gguf.filesOf(model), Files.createTempFile(folder, "shard", ".gguf"));
        Path vocabulary = plan.vocabulary() == null
                ? weights
                : ShardCutter.write(
                        plan.vocabulary(), Gguf.filesOf(model), Files.createTempFile(folder, "vocabulary", ".gguf"));
        return new ShardSpec(weights, vocabulary, null, shard, OPTIONS, 1);
    }

    static ShardSpec whole(Path model, Shard shard) {
        return new ShardSpec(model, model, null, shard, OPTIONS, 1);
    }

    public static List<Shard> stages(List<Integer> bounds) {
        return IntStream.range(0, bounds.size() - 1)
                .<Shard>mapToObj(
                        rank -> new Shard.Pipeline(rank, bounds.size() - 1, bounds.get(rank), bounds.get(rank + 1)))
                .toList();
    }

    public static List<Shard> ranks(List<Integer> weights) {
        return IntStream.range(0, weights.size())
                .<Shard>mapToObj(rank -> new Shard.Tensor(rank, weights))
                .toList();
    }

    private boolean is(String architectures) {
        return matches.computeIfAbsent(architectures, architecture::matches);
    }

    private RandomModel build() {
        model.set("block_count", layers)
                .set("context_length", 4096)
                .set("embedding_length", WIDTH)
                .set("feed_forward_length", is("minimax-m2") ? EXPERT : FEED_FORWARD)
                .set("attention.head_count", HEADS)
                .set("attention.head_count_kv", KV_HEADS)
                .set("attention.layer_norm_rms_epsilon", 1e-5f);
        if (head != WIDTH / HEADS) {
            model.set("attention.key_length", head)
                    .set("attention.value_length", head)
                    .set("rope.dimension_count", head);
        }
        settings();
        model.tensor("token_embd.weight", GgmlType.F32, WIDTH, VOCABULARY)
                .tensor("output_norm.weight", GgmlType.F32, WIDTH);
        if (!is("gemma.|qwen3|smollm3")) {
            model.tensor("output.weight", GgmlType.F32, WIDTH, VOCABULARY);
        }
        if (is("llama|gemma4")) {
            model.tensor("rope_freqs.weight", GgmlType.F32, head / 2);
        }
        for (layer = 0; layer < layers; layer++) {
            weight("attn_norm", WIDTH);
            weight(is("gpt-oss|glm4moe|qwen35.*|qwen3next") ? "post_attention_norm" : "ffn_norm", WIDTH);
            if (is("gemma.|glm4")) {
                weight("post_attention_norm", WIDTH);
                weight("post_ffw_norm", WIDTH);
            }
            if (is("qwen35.*|qwen3next") && layer % 4 != 3) {
                linearAttention();
            } else if (is("gemma4")) {
                gemmaAttention();
            } else if (is("deepseek2")) {
                latentAttention();
            } else {
                attention();
            }
            feedForward();
        }
        return model;
    }

    private void settings() {
        if (hasExperts()) {
            model.set("expert_count", EXPERTS).set("expert_used_count", 2).set("expert_feed_forward_length", EXPERT);
        }
        if (is("gemma.|gpt-oss")) {
            model.set("attention.sliding_window", WINDOW);
        }
        if (is("deepseek2|glm4moe")) {
            model.set("expert_shared_count", 1).set("leading_dense_block_count", 3);
        }
        if (is("qwen35.*|qwen3next")) {
            model.set("ssm.conv_kernel", 4)
                    .set("ssm.inner_size", DELTA_VALUE_HEADS * DELTA_HEAD)
                    .set("ssm.state_size", DELTA_HEAD)
                    .set("ssm.time_step_rank", DELTA_VALUE_HEADS)
                    .set("ssm.group_count", DELTA_KEY_HEADS)
                    .set("full_attention_interval", 4)
                    .set("rope.dimension_sections", List.of(6, 5, 5, 0))
                    .set("expert_shared_feed_forward_length", EXPERT);
        }
        switch (architecture) {
            case "granite" ->
                model.set("logit_scale", 2f)
                        .set("residual_scale", 0.5f)
                        .set("embedding_scale", 12f)
                        .set("attention.scale", 0.1f);
            case "gemma3" -> model.set("rope.scaling.type", "linear").set("rope.scaling.factor", 8f);
            case "llama4" -> model.set("interleave_moe_layer_step", 2);
            case "minimax-m2" -> model.set("expert_gating_func", 2);
            case "gemma4" ->
                model.set(
                                "attention.sliding_window_pattern",
                                IntStream.range(0, layers)
                                        .mapToObj(i -> i % 6 != 5)
                                        .toList())
                        .set("attention.head_count", 2 * HEADS)
                        .set(
                                "attention.head_count_kv",
                                IntStream.range(0, layers)
                                        .mapToObj(i -> i % 6 != 5 ? 2 * KV_HEADS : KV_HEADS)
                                        .toList()) // It does not scale its scores, and random ones so large would
                        // magnify every rounding.
                        .set("rope.scaling.attn_factor", 0.5f)
                        .set("embedding_length_per_layer_input", 0)
                        .set("attention.key_length_swa", head / 2)
                        .set("attention.value_length_swa", head / 2)
                        .set("rope.dimension_count_swa", head / 2);
            case "deepseek2" -> {
                model.set("attention.head_count_kv", 1)
                        .set("attention.kv_lora_rank", LATENT)
                        .set("rope.dimension_count", LATENT_ROPE)
                        .set("attention.key_length", LATENT + LATENT_ROPE)
                        .set("attention.value_length", LATENT)
                        .set("attention.key_length_mla", 16 + LATENT_ROPE)
                        .set("attention.value_length_mla", 16);
                if (layers != 27) {
                    model.set("attention.q_lora_rank", 32);
                }
            }
            default -> {}
        }
    }

    private boolean hasExperts() {
        return is(".*moe|qwen3next|gpt-oss|deepseek2|llama4|minimax-m2")
                || (is("gemma4") && layers == SPARSE_GEMMA_LAYERS);
    }

    /** A full layer has fewer and wider KV heads than a windowed one, and uses its keys as its values. */
    private void gemmaAttention() {
        boolean full = layer % 6 == 5;
        int size = full ? head : head / 2;
        weight("attn_q", WIDTH, 2L * HEADS * size);
        weight("attn_k", WIDTH, (long) KV_HEADS * head);
        if (!full) {
            weight("attn_v", WIDTH, (long) KV_HEADS * head);
        }
        weight("attn_output", 2L * HEADS * size, WIDTH);
        weight("attn_q_norm", size);
        weight("attn_k_norm", size);
        weight("layer_output_scale", 1);
    }

    private void attention() {
        if (is("phi3")) {
            weight("attn_qkv", WIDTH, (HEADS + 2L * KV_HEADS) * head);
        } else {
            projection("attn_q", HEADS * head * (is("qwen35.*|qwen3next") ? 2 : 1));
            projection("attn_k", KV_HEADS * head);
            projection("attn_v", KV_HEADS * head);
        }
        weight("attn_output", (long) HEADS * head, WIDTH);
        if (is("qwen3.*|gemma3|glm4moe|minimax-m2")) {
            weight("attn_q_norm", is("minimax-m2") ? HEADS * head : head);
            weight("attn_k_norm", is("minimax-m2") ? KV_HEADS * head : head);
        }
        if (is("gpt-oss")) {
            weight("attn_sinks", HEADS);
            tensor("attn_output.bias", WIDTH);
        }
    }

    private void projection(String name, int rows) {
        weight(name, WIDTH, rows);
        if (is("qwen2|gpt-oss|glm4moe")) {
            tensor(name + ".bias", rows);
        }
    }

    private void linearAttention() {
        int values = DELTA_VALUE_HEADS * DELTA_HEAD;
        int channels = 2 * DELTA_KEY_HEADS * DELTA_HEAD + values;
        if (is("qwen3next") && layer % 4 == 1) {
            // As the first published files have it.
            weight("ssm_in", WIDTH, channels + values);
        } else {
            weight("attn_qkv", WIDTH, channels);
            weight("attn_gate", WIDTH, values);
        }
        weight("ssm_conv1d", 4, channels);
        tensor("ssm_dt.bias", DELTA_VALUE_HEADS);
        tensor("ssm_a", DELTA_VALUE_HEADS);
        if (is("qwen3next")) {
            weight("ssm_ba", WIDTH, 2 * DELTA_VALUE_HEADS);
        } else {
            weight("ssm_beta", WIDTH, DELTA_VALUE_HEADS);
            weight("ssm_alpha", WIDTH, DELTA_VALUE_HEADS);
        }
        weight("ssm_norm", DELTA_HEAD);
        weight("ssm_out", values, WIDTH);
    }

    private void latentAttention() {
        if (layers == 27) {
            weight("attn_q", WIDTH, HEADS * (16 + LATENT_ROPE));
        } else {
            weight("attn_q_a", WIDTH, 32);
            weight("attn_q_a_norm", 32);
            weight("attn_q_b", 32, HEADS * (16 + LATENT_ROPE));
        }
        weight("attn_kv_a_mqa", WIDTH, LATENT + LATENT_ROPE);
        weight("attn_kv_a_norm", LATENT);
        weight("attn_k_b", 16, LATENT, HEADS);
        weight("attn_v_b", LATENT, 16, HEADS);
        weight("attn_output", HEADS * 16, WIDTH);
    }

    private void feedForward() {
        if (is("phi3|glm4")) {
            weight("ffn_up", WIDTH, 2 * FEED_FORWARD);
            weight("ffn_down", FEED_FORWARD, WIDTH);
        } else if (!hasExperts() || (is("deepseek2|glm4moe") && layer < 3) || (is("llama4") && layer % 2 == 0)) {
            gated("", FEED_FORWARD, 1);
        } else {
            experts();
        }
    }

    private void experts() {
        weight("ffn_gate_inp", WIDTH, EXPERTS);
        if (is("deepseek2|gemma4|qwen35moe") && layer % 2 == 0) {
            weight("ffn_gate_up_exps", WIDTH, 2 * EXPERT, EXPERTS);
            weight("ffn_down_exps", EXPERT, WIDTH, EXPERTS);
        } else {
            gated("_exps", EXPERT, EXPERTS);
        }
        if (is("gemma4")) {
            gated("", FEED_FORWARD, 1);
            tensor("ffn_gate_inp.scale", WIDTH);
            tensor("ffn_down_exps.scale", EXPERTS);
            List.of("pre_ffw_norm_2", "post_ffw_norm_1", "post_ffw_norm_2").forEach(norm -> weight(norm, WIDTH));
        }
        if (is("deepseek2|glm4moe|llama4|qwen35moe|qwen3next")) {
            gated("_shexp", EXPERT, 1);
        }
        if (is("qwen35moe|qwen3next")) {
            weight("ffn_gate_inp_shexp", WIDTH);
        }
        if (is("glm4moe|minimax-m2")) {
            tensor("exp_probs_b.bias", EXPERTS);
        }
        if (is("gpt-oss")) {
            tensor("ffn_gate_inp.bias", EXPERTS);
            tensor("ffn_gate_exps.bias", EXPERT, EXPERTS);
            tensor("ffn_up_exps.bias", EXPERT, EXPERTS);
            tensor("ffn_down_exps.bias", WIDTH, EXPERTS);
        }
    }

    private void gated(String kind, int width, int count) {
        weight("ffn_gate" + kind, WIDTH, width, count);
        weight("ffn_up" + kind, WIDTH, width, count);
        weight("ffn_down" + kind, width, WIDTH, count);
    }

    private void weight(String name, long... shape) {
        tensor(name + ".weight", shape);
    }

    private void tensor(String name, long... shape) {
        model.tensor("blk." + layer + "." + name, GgmlType.F32, shape);
    }
}
