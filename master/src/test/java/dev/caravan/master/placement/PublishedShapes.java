package dev.caravan.master.placement;

import dev.caravan.shared.gguf.GgmlType;
import dev.caravan.shared.gguf.RandomModel;
import java.io.IOException;
import java.nio.file.Path;
import java.util.List;
import java.util.stream.IntStream;

/** The tensors and keys of four published models, in types of about four bits, with no weights. */
enum PublishedShapes {
    DEEPSEEK_V4_FLASH("deepseek4", 284, 43, 4096, 129_280, 256, 6, 2048),
    GLM_5("glm-dsa", 744, 78, 6144, 154_880, 256, 8, 2048),
    KIMI_K2("deepseek2", 1026, 61, 7168, 163_840, 384, 8, 2048),
    QWEN_3_5_397B("qwen35moe", 397, 60, 4096, 248_320, 512, 10, 1024);

    /** As its publisher counts its parameters. */
    final int billions;

    private final String architecture;
    private final int layers;
    private final int width;
    private final int vocabulary;
    private final int experts;
    private final int usedExperts;
    private final int expertWidth;

    PublishedShapes(
            String architecture,
            int billions,
            int layers,
            int width,
            int vocabulary,
            int experts,
            int usedExperts,
            int expertWidth) {
        this.architecture = architecture;
        this.billions = billions;
        this.layers = layers;
        this.width = width;
        this.vocabulary = vocabulary;
        this.experts = experts;
        this.usedExperts = usedExperts;
        this.expertWidth = expertWidth;
    }

    /** Adds one layer's tensors. */
    private record Layer(RandomModel model, int number) {
        Layer add(GgmlType type, String role, long... shape) {
            model.tensor(
                    "blk." + number + "." + role + (role.matches(".*\\.bias|ssm_a") ? "" : ".weight"), type, shape);
            return this;
        }

        Layer matrix(String role, long... shape) {
            return add(role.endsWith("_exps") ? GgmlType.Q4_K : GgmlType.Q8_0, role, shape);
        }

        Layer floats(String role, long... shape) {
            return add(GgmlType.F32, role, shape);
        }
    }

    /** A file of the full length, which takes only its header's space. */
    Path write(Path folder) throws IOException {
        RandomModel model = new RandomModel(architecture)
                .vocabulary(vocabulary)
                .set("block_count", layers)
                .set("context_length", 131_072)
                .set("embedding_length", width)
                .set("attention.head_count", this == QWEN_3_5_397B ? 32 : 64)
                .set("attention.head_count_kv", this == QWEN_3_5_397B ? 2 : 1)
                .set("expert_count", experts)
                .set("expert_used_count", usedExperts)
                .set("expert_feed_forward_length", expertWidth)
                .tensor("token_embd.weight", GgmlType.Q8_0, width, vocabulary)
                .tensor("output_norm.weight", GgmlType.F32, width)
                .tensor("output.weight", GgmlType.Q6_K, width, vocabulary);
        for (int number = 0; number < layers; number++) {
            Layer layer = new Layer(model, number).floats("attn_norm", width);
            switch (this) {
                case DEEPSEEK_V4_FLASH -> compressed(layer);
                case GLM_5 -> indexed(latent(layer, 2048, 192, 256, 3, 12_288));
                case KIMI_K2 -> latent(layer, 1536, 128, 128, 1, 18_432);
                case QWEN_3_5_397B -> hybrid(layer);
            }
        }
        return model.writeSparse(folder.resolve(name() + ".gguf"));
    }

    private Layer latent(Layer layer, int queryRank, long key, long value, int denseLayers, int denseWidth) {
        layer.model
                .set("attention.key_length", 576)
                .set("attention.value_length", 512)
                .set("attention.key_length_mla", (int) key + 64)
                .set("attention.value_length_mla", (int) value)
                .set("attention.q_lora_rank", queryRank)
                .set("attention.kv_lora_rank", 512)
                .set("leading_dense_block_count", denseLayers)
                .set("feed_forward_length", denseWidth)
                .set("expert_shared_count", 1);
        layer.matrix("attn_q_a", width, queryRank)
                .floats("attn_q_a_norm", queryRank)
                .matrix("attn_q_b", queryRank, 64 * (key + 64))
                .matrix("attn_kv_a_mqa", width, 576)
                .floats("attn_kv_a_norm", 512)
                .matrix("attn_k_b", key, 512, 64)
                .matrix("attn_v_b", 512, value, 64)
                .add(GgmlType.Q4_K, "attn_output", 64 * value, width)
                .floats("ffn_norm", width);
        return layer.number < denseLayers
                ? gated(layer, "", denseWidth, 1)
                : experts(layer).floats("exp_probs_b.bias", experts);
    }

    private void indexed(Layer layer) {
        layer.model.set("attention.indexer.head_count", 32).set("attention.indexer.key_length", 128);
        layer.floats("indexer.k_norm", 128)
                .floats("indexer.k_norm.bias", 128)
                .floats("indexer.proj", width, 32)
                .matrix("indexer.attn_k", width, 128)
                .matrix("indexer.attn_q_b", 2048, 32 * 128);
    }

    private void compressed(Layer layer) {
        List<Integer> ratios = IntStream.rangeClosed(0, layers)
                .mapToObj(number -> number < 2 || number == layers ? 0 : number % 2 == 0 ? 4 : 128)
                .toList();
        layer.model
                .set("attention.key_length", 512)
                .set("attention.value_length", 512)
                .set("attention.sliding_window", 128)
                .set("attention.compress_ratios", ratios)
                .set("attention.output_group_count", 8)
                .set("attention.indexer.head_count", 64)
                .set("attention.indexer.key_length", 128)
                .set("hyper_connection.count", 4)
                .set("hash_layer_count", 3)
                .set("expert_shared_count", 1);
        experts(layer)
                .floats("attn_sinks", 64)
                .matrix("attn_q_a", width, 1024)
                .floats("attn_q_a_norm", 1024)
                .matrix("attn_q_b", 1024, 64 * 512)
                .matrix("attn_kv", width, 512)
                .floats("attn_kv_a_norm", 512)
                .matrix("attn_output_a", 8 * 512, 8 * 1024)
                .matrix("attn_output_b", 8 * 1024, width)
                .floats("ffn_norm", width);
        for (String part : List.of("hc_attn", "hc_ffn")) {
            layer.floats(part + "_fn", 4L * width, 24)
                    .floats(part + "_base", 24)
                    .floats(part + "_scale", 3);
        }
        if (layer.number < 3) {
            layer.add(GgmlType.I32, "ffn_gate_tid2eid", usedExperts, vocabulary);
        } else {
            layer.floats("exp_probs_b.bias", experts);
        }
        int ratio = ratios.get(layer.number);
        if (ratio > 0) {
            compressor(layer, "attn", 512, ratio);
        }
        if (ratio == 4) {
            compressor(layer, "indexer", 128, ratio)
                    .floats("indexer.proj", width, 64)
                    .matrix("indexer.attn_q_b", 1024, 64 * 128);
        }
    }

    private Layer compressor(Layer layer, String of, int key, int ratio) {
        int inner = ratio == 4 ? 2 * key : key;
        return layer.matrix(of + "_compressor_kv", width, inner)
                .matrix(of + "_compressor_gate", width, inner)
                .floats(of + "_compressor_ape", inner, ratio)
                .floats(of + "_compressor_norm", key);
    }

    private void hybrid(Layer layer) {
        layer.model
                .set("attention.key_length", 256)
                .set("attention.value_length", 256)
                .set("full_attention_interval", 4)
                .set("expert_shared_feed_forward_length", expertWidth)
                .set("ssm.conv_kernel", 4)
                .set("ssm.state_size", 128)
                .set("ssm.group_count", 16)
                .set("ssm.time_step_rank", 64)
                .set("ssm.inner_size", 8192);
        experts(layer).floats("post_attention_norm", width).floats("ffn_gate_inp_shexp", width);
        if (layer.number % 4 == 3) {
            layer.matrix("attn_q", width, 2 * 32 * 256)
                    .matrix("attn_k", width, 512)
                    .matrix("attn_v", width, 512)
                    .add(GgmlType.Q4_K, "attn_output", 32 * 256, width)
                    .floats("attn_q_norm", 256)
                    .floats("attn_k_norm", 256);
        } else {
            layer.matrix("attn_qkv", width, 12_288)
                    .matrix("attn_gate", width, 8192)
                    .floats("ssm_conv1d", 4, 12_288)
                    .floats("ssm_dt.bias", 64)
                    .floats("ssm_a", 64)
                    .matrix("ssm_alpha", width, 64)
                    .matrix("ssm_beta", width, 64)
                    .floats("ssm_norm", 128)
                    .add(GgmlType.Q4_K, "ssm_out", 8192, width);
        }
    }

    private Layer experts(Layer layer) {
        return gated(gated(layer, "_exps", expertWidth, experts), "_shexp", expertWidth, 1)
                .floats("ffn_gate_inp", width, experts);
    }

    private Layer gated(Layer layer, String kind, int inner, int count) {
        return layer.matrix("ffn_gate" + kind, width, inner, count)
                .matrix("ffn_up" + kind, width, inner, count)
                .matrix("ffn_down" + kind, inner, width, count);
    }
}
