package dev.caravan.worker.proof;

import dev.caravan.shared.gguf.Gguf;
import java.util.Map;
import java.util.Objects;
import java.util.stream.Stream;

/** llama.cpp asks only for the tensors that it requires. Published files have these too. */
final class OptionalTensors {
    private static final int DENSE_LAYERS = 3;

    private final Map<String, long[]> shapes;
    private final Gguf settings;
    private final int layer;
    private final long width;

    private OptionalTensors(Map<String, long[]> shapes, Gguf settings, int layer) {
        this.shapes = shapes;
        this.settings = settings;
        this.layer = layer;
        this.width = settings.integer("embedding_length", 0);
    }

    static void addTo(Map<String, long[]> shapes, Gguf settings) {
        for (int layer = 0; layer < settings.layerCount(); layer++) {
            OptionalTensors optional = new OptionalTensors(shapes, settings, layer);
            optional.feedForward();
            optional.attention();
        }
    }

    private void feedForward() {
        long experts = settings.integer("expert_count", 0);
        long inner = settings.integer("expert_feed_forward_length", 0);
        if (is("grok") || (is("hy_v3|mimo2|step35") && layer < DENSE_LAYERS)) {
            gated("", settings.integer("feed_forward_length", 0));
        } else if (is("hy_v3|mimo2|step35")) {
            put("ffn_gate_inp.weight", width, experts);
            put("ffn_up_exps.weight", width, inner, experts);
            put("ffn_down_exps.weight", inner, width, experts);
        }
        long[] up = shapes.get(name("ffn_up_exps.weight"));
        if (up == null) {
            return;
        }
        if (is("hy_v3|kimi-.*|step35")) {
            gated("_shexp", inner);
        }
        if (is("kimi-k3")) {
            put("ffn_routed_norm.weight", up[0]);
        }
        if (is("nemotron_h_moe")) {
            put("ffn_latent_down.weight", width, up[0]);
            put("ffn_latent_up.weight", up[0], width);
        } else if (is("cohere2moe|mistral4|qwen4exp")) {
            shapes.remove(name("ffn_up_exps.weight"));
            shapes.remove(name("ffn_gate_exps.weight"));
            put("ffn_gate_up_exps.weight", width, 2 * inner, experts);
        } else {
            put("ffn_gate_exps.weight", up);
        }
    }

    private void attention() {
        long[] convolution = shapes.get(name("ssm_conv1d.weight"));
        if (convolution != null && !is("plamo2|qwen4exp")) {
            put("ssm_conv1d.bias", convolution[1]);
        }
        long[] output = shapes.get(name("attn_output.weight"));
        if (is("kimi-k3") && output != null && shapes.containsKey(name("attn_kv_a_mqa.weight"))) {
            put("attn_gate.weight", width, output[0]);
        }
        if (is("step35|mimo2")) {
            long heads = settings.inLayer("attention.head_count", layer, 0);
            put(
                    is("mimo2") ? "attn_sinks.weight" : "attn_gate.weight",
                    is("mimo2") ? new long[] {heads} : new long[] {width, heads});
        }
        if (is("mimo2")) {
            long rows = Stream.of("attn_q.weight", "attn_k.weight", "attn_v.weight")
                    .mapToLong(part -> Objects.requireNonNull(shapes.remove(name(part)))[1])
                    .sum();
            put("attn_qkv.weight", width, rows);
        }
        if (is("glm-dsa")) {
            long heads = settings.integer("attention.indexer.head_count", 0);
            long key = settings.integer("attention.indexer.key_length", 0);
            put("indexer.k_norm.weight", key);
            put("indexer.k_norm.bias", key);
            put("indexer.proj.weight", width, heads);
            put("indexer.attn_k.weight", width, key);
            put("indexer.attn_q_b.weight", settings.integer("attention.q_lora_rank", 0), heads * key);
        }
        if (is("codeshell")) {
            shapes.put("token_embd.weight", Objects.requireNonNull(shapes.get("output.weight")));
        }
    }

    private void gated(String kind, long inner) {
        put("ffn_gate" + kind + ".weight", width, inner);
        put("ffn_up" + kind + ".weight", width, inner);
        put("ffn_down" + kind + ".weight", inner, width);
    }

    private boolean is(String architectures) {
        return settings.architecture().matches(architectures);
    }

    private void put(String role, long... shape) {
        shapes.put(name(role), shape);
    }

    private String name(String role) {
        return "blk." + layer + "." + role;
    }
}
