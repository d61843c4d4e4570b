package dev.caravan.worker.proof;

import dev.caravan.shared.gguf.RandomModel;
import java.util.List;
import java.util.function.IntFunction;
import java.util.stream.IntStream;

/** The keys that each architecture's published files have, for a model 64 wide. An architecture ignores the others'. */
final class TinySettings {
    private static final String WITH_EXPERTS =
            ".*moe[23]?|arctic|dbrx|deepseek(32|4)?|dots.*|glm-dsa|granitehybrid|grok|hy_v3"
                    + "|jamba|kimi-.*|laguna|mellum|mimo2|minimax-m3|mistral4|qwen4exp|smallthinker|step35";
    private static final String WITH_LATENT_ATTENTION = "bailingmoe3|deepseek32|dots3note|glm-dsa|kimi-.*|mistral4";
    private static final String WITH_WINDOW =
            "afmoe|cohere2(moe)?|deepseek4|dots3note|exaone(4|-moe)|granite_swa|laguna|mellum"
                    + "|mimo2|muse-glimmer|olmo2|plamo3|smallthinker|step35";
    private static final String WITHOUT_GROUPED_QUERIES = "cogvlm|deepseek|dots1|gptneox|jais2?|olmoe|qwen";

    /** All are used, as in {@link TinyModels#usingAllExperts}. */
    private static final int EXPERTS = 2;

    /** More keys than a proof has, for the same reason. */
    private static final int CHOSEN_KEYS = 2048;

    private final String architecture;
    private final int layers;
    private final RandomModel model;

    private TinySettings(String architecture, int layers) {
        this.architecture = architecture;
        this.layers = layers;
        this.model = new RandomModel(architecture).vocabulary(320);
    }

    static RandomModel of(String architecture, int layers) {
        TinySettings settings = new TinySettings(architecture, layers);
        settings.common();
        settings.attention();
        settings.patterns();
        settings.own();
        return settings.model;
    }

    private boolean is(String architectures) {
        return architecture.matches(architectures);
    }

    private void common() {
        model.set("block_count", layers)
                .set("context_length", is("gpt2|starcoder") ? 512 : 4096)
                .set("embedding_length", 64)
                .set("feed_forward_length", 96)
                .set("attention.head_count", 4)
                .set("attention.head_count_kv", is(WITHOUT_GROUPED_QUERIES) ? 4 : 2)
                .set("attention.layer_norm_epsilon", 1e-5f)
                .set("attention.layer_norm_rms_epsilon", 1e-5f)
                .set("attention.clamp_kqv", 8f)
                .set("logit_scale", 0.5f)
                .set("use_parallel_residual", true)
                .set("ssm.conv_kernel", 4)
                .set("ssm.inner_size", 128)
                .set("ssm.state_size", is("qwen4exp") ? TinyModels.DELTA_HEAD : 16)
                .set("ssm.time_step_rank", 4)
                .set("ssm.group_count", is("mamba|jamba|plamo2") ? 0 : 2);
        // The first files of these two have no scales, and llama.cpp supplies them.
        if (!is("grok|minicpm")) {
            model.set("residual_scale", 0.5f).set("embedding_scale", 3f);
        }
        if (is(WITH_EXPERTS)) {
            model.set("expert_count", EXPERTS)
                    .set("expert_used_count", EXPERTS)
                    .set("expert_feed_forward_length", is("qwen3vlmoe") ? 128 : 96)
                    .set("expert_shared_feed_forward_length", 96)
                    .set("expert_gating_func", 2)
                    .set("leading_dense_block_count", 3);
            if (!is("granitemoe")) {
                model.set("expert_shared_count", 1);
            }
        }
    }

    private void attention() {
        if (is(WITH_WINDOW)) {
            model.set("attention.sliding_window", 16);
        }
        if (is(WITH_LATENT_ATTENTION)) {
            model.set("attention.head_count_kv", 1)
                    .set("attention.q_lora_rank", 32)
                    .set("rope.dimension_count", TinyModels.LATENT_ROPE)
                    .set("kda.head_dim", TinyModels.DELTA_HEAD)
                    .set("kda.gate_lower_bound", -5f);
            for (String suffix : is("dots3note") ? List.of("", "_swa") : List.of("")) {
                model.set("attention.kv_lora_rank" + suffix, TinyModels.LATENT)
                        .set("attention.key_length" + suffix, TinyModels.LATENT + TinyModels.LATENT_ROPE)
                        .set("attention.value_length" + suffix, TinyModels.LATENT)
                        .set("attention.key_length_mla" + suffix, 16 + TinyModels.LATENT_ROPE)
                        .set("attention.value_length_mla" + suffix, 16);
            }
        }
        if (is("deepseek(32|4)|dots3note|glm-dsa|minimax-m3|qwen4exp")) {
            model.set("attention.indexer.head_count", is("minimax-m3") ? 2 : 4)
                    .set("attention.indexer.key_length", is("minimax-m3|qwen4exp") ? 16 : 64)
                    .set("attention.indexer.top_k", is("minimax-m3") ? CHOSEN_KEYS / 4 : CHOSEN_KEYS)
                    .set("attention.indexer.block_size", 4)
                    .set("attention.indexer.local_blocks", 1);
        }
        if (is("deci|laguna|openelm|step35")) {
            model.set("attention.key_length", 16).set("attention.value_length", 16);
        }
        if (is("jais|mpt")) {
            model.set("attention.max_alibi_bias", 8f);
        }
        if (is("hunyuan_vl|paddleocr|qwen2vl|qwen3vl(moe)?|qwen4exp")) {
            model.set("rope.dimension_sections", List.of(4, 2, 2, 0)).set("n_deepstack_layers", 3);
        }
    }

    /** The settings that differ from layer to layer. */
    private void patterns() {
        String windows = "attention.sliding_window_pattern";
        String heads = "attention.head_count";
        String kvHeads = "attention.head_count_kv";
        switch (architecture) {
            case "apertus" ->
                List.of("alpha_n", "alpha_p", "beta", "eps")
                        .forEach(key -> model.put("xielu." + key, perLayer(layer -> 0.1f + layer % 3 * 0.2f)));
            case "bailingmoe3", "kimi-linear", "kimi-k3" ->
                model.set(kvHeads, perLayer(layer -> layer % 4 == 3 || layer == layers - 1 ? 1 : 0));
            case "cohere2moe", "granite_swa" ->
                model.set(windows, perLayer(layer -> layer % 4 != 0))
                        .set("attention.rope_pattern", perLayer(layer -> layer % 3 != 0));
            case "deci" ->
                model.set(heads, perLayer(layer -> layer % 7 == 3 || layer % 7 == 4 ? 0 : 4))
                        .set(kvHeads, perLayer(layer -> layer % 7 >= 3 && layer % 7 <= 5 ? 0 : 2))
                        .set("feed_forward_length", perLayer(layer -> layer % 7 == 3 ? 0 : 64 + layer % 3 * 32));
            case "deepseek4" ->
                // Published files list a ratio for a prediction layer that they lack.
                model.set(
                                "attention.compress_ratios",
                                IntStream.rangeClosed(0, layers)
                                        .mapToObj(layer -> layer < 2 || layer == layers ? 0 : layer % 2 == 0 ? 4 : 128)
                                        .toList())
                        .set("swiglu_clamp_exp", perLayer(layer -> 1f + layer % 3));
            case "dots3note" ->
                model.set(windows, perLayer(layer -> layer % 4 != 1))
                        .set("attention.indexer.types", perLayer(layer -> layer % 4 == 1))
                        .set("rope.freq_base_swa", 5000f);
            case "granitehybrid", "jamba", "lfm2", "lfm2moe" ->
                model.set(kvHeads, perLayer(layer -> layer % 5 == 2 ? 2 : 0)).set("shortconv.l_cache", 3);
            case "laguna" -> model.set(heads, perLayer(layer -> layer % 4 == 0 ? 4 : 8));
            case "mellum", "muse-glimmer" -> model.set(windows, perLayer(layer -> layer % 4 != 3));
            case "mimo2" ->
                model.set(windows, perLayer(layer -> layer % 6 != 5 && layer != 0))
                        .set(kvHeads, perLayer(layer -> layer % 6 != 5 && layer != 0 ? 4 : 2));
            case "nemotron_h", "nemotron_h_moe" -> {
                // A layer is a state space, attention or a feed-forward part alone.
                String pattern = "SFSAFSFSFAF";
                model.set(kvHeads, perLayer(layer -> pattern.charAt(layer % pattern.length()) == 'A' ? 2 : 0))
                        .set(
                                "feed_forward_length",
                                perLayer(layer -> pattern.charAt(layer % pattern.length()) == 'F' ? 96 : 0));
            }
            case "openelm" ->
                model.set(heads, perLayer(layer -> layer < layers / 2 ? 4 : 6))
                        .set(kvHeads, perLayer(layer -> layer < layers / 2 ? 2 : 3))
                        .set("feed_forward_length", perLayer(layer -> 32 + layer / 4 * 16));
            case "plamo2" -> model.set(kvHeads, perLayer(layer -> layer % 2 * 2));
            case "qwen4exp" -> model.set("attention.compress_ratios", perLayer(layer -> layer % 4 == 3 ? 4 : 0));
            case "step35" ->
                model.set(windows, perLayer(layer -> layer % 4 != 0))
                        .set(heads, perLayer(layer -> layer % 4 == 0 ? 8 : 12))
                        .set(kvHeads, perLayer(_ -> 2))
                        .set("swiglu_clamp_exp", perLayer(layer -> layer % 3 * 1f))
                        .set("swiglu_clamp_shexp", perLayer(layer -> layer % 5 * 1f));
            default -> {}
        }
    }

    private void own() {
        switch (architecture) {
            case "deepseek4" ->
                model.set("attention.head_count", 8)
                        .set("attention.head_count_kv", 1)
                        .set("attention.key_length", 32)
                        .set("attention.value_length", 32)
                        .set("rope.dimension_count", 16)
                        .set("attention.q_lora_rank", 32)
                        .set("attention.output_group_count", 4)
                        .set("attention.output_lora_rank", 16)
                        .set("attention.compress_rope_freq_base", 160_000f)
                        .set("hyper_connection.count", 4)
                        .set("hyper_connection.sinkhorn_iterations", 4)
                        .set("hyper_connection.epsilon", 1e-6f)
                        .set("hash_layer_count", 3)
                        .set("expert_gating_func", 4)
                        .set("expert_weights_scale", 1.5f)
                        .set("expert_weights_norm", true);
            case "ernie4_5-moe" -> model.set("interleave_moe_layer_step", 1);
            // With this context and no list of indexers, llama.cpp gives most layers an earlier one's.
            case "glm-dsa" -> model.set("context_length", 1 << 20);
            case "grovemoe" -> model.set("expert_group_scale", 0.5f).set("experts_per_group", 1);
            case "kimi-k3" ->
                model.set("attn_res.block_size", layers > 24 ? 12 : 6)
                        .set("expert_latent_length", 32)
                        .set("kda.gate_lower_bound", -5f)
                        .set("activation.situ_beta", 4f)
                        .set("activation.situ_linear_beta", 25f);
            case "nemotron_h_moe" -> model.set("moe_latent_size", 32);

            case "qwen4exp" ->
                model.set("hyper_connection.count", 4)
                        .set("hyper_connection.low_rank", 8)
                        .set("full_attention_interval", 4)
                        .set("embedding_length_per_layer_input", 16)
                        .set("ple.layers", List.of(1))
                        .set("ple.ngram_size", 3)
                        .set("ple.heads_per_ngram", 2)
                        .set("ple.conv_kernel", 4)
                        .set("ple.eos_token_id", 2)
                        .set("ple.layer_multipliers", List.of(1L, 3L, 5L))
                        .set("ple.head_offsets", List.of(0L, 101L, 202L, 303L))
                        .set("ple.head_vocab_sizes", List.of(101L, 101L, 101L, 101L));
            default -> {}
        }
    }

    private List<Object> perLayer(IntFunction<Object> value) {
        return IntStream.range(0, layers).mapToObj(value).toList();
    }
}
