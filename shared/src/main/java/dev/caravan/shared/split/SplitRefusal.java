package dev.caravan.shared.split;

import dev.caravan.shared.gguf.GgmlType;
import dev.caravan.shared.gguf.Gguf;
import java.util.Map;
import java.util.stream.IntStream;
import org.jspecify.annotations.Nullable;

/** Why a file cannot be split at all, or not into stages. */
final class SplitRefusal {
    /** The architectures whose graphs are known to be beyond a cut. */
    private static final Map<String, String> OBSTACLES = Map.of(
            "baichuan", "llama.cpp chooses its position encoding by its layer count",
            "gemma3n", "its layers need the token ids and each other's KV cache",
            "minicpm3", "llama.cpp scales each layer's output by its layer count",
            "minimax-01", "each layer's decay depends on its number and on the layer count",
            "talkie", "every layer adds the tokens' embeddings again");

    private static final String MIX_WEIGHTS = "(.*\\.attn|.*\\.ffn|output)_(res_score|norm)\\.weight";
    private static final int COMMAND_R_PLUS_LAYERS = 64;
    private static final int WINDOWED_EXAONE_LAYERS = 64;

    private SplitRefusal() {}

    static @Nullable String of(Gguf model) {
        String architecture = model.architecture();
        SplitRule rule = SplitRules.of(model).orElse(null);
        if (rule == null) {
            return OBSTACLES.containsKey(architecture)
                    ? "in the %s architecture %s, so it runs whole on one node"
                            .formatted(architecture, OBSTACLES.get(architecture))
                    : "no split of the %s architecture has been proved right, so it runs whole on one node"
                            .formatted(architecture);
        }
        if (ModelCards.isEmbedding(model)) {
            return "an embedding model runs whole on one node";
        }
        if ((model.integer("embedding_length_per_layer_input", 0) > 0 && !rule.has(SplitRule.Trait.NEEDS_TOKEN_IDS))
                || model.integer("attention.shared_kv_layers", 0) > 0) {
            return "its layers need the token ids or each other's KV cache";
        }
        if (model.setting("deepstack_mapping").stream()
                .anyMatch(layers -> IntStream.range(0, layers.count()).anyMatch(layer -> layers.number(layer) >= 0))) {
            return "its layers take image features by their number";
        }
        if (ModelCards.mixedBlockSize(model) > 0
                && model.tensors().stream()
                        .anyMatch(tensor ->
                                tensor.type() != GgmlType.F32 && tensor.name().matches(MIX_WEIGHTS))) {
            return "the weights that mix its blocks of layers are not in F32";
        }
        if (model.integer("num_loops", 1) > 1) {
            return "it passes through its layers more than once";
        }
        if (architecture.equals("llama4") && model.integer("attention.sliding_window", -1) == 0) {
            return "without chunked attention, llama.cpp treats its last layer differently";
        }
        if (architecture.equals("command-r") && model.layerCount() >= COMMAND_R_PLUS_LAYERS) {
            return "llama.cpp loads its query and key norms only when all its layers are there";
        }
        return model.tensor(Cut.EMBEDDINGS).isEmpty() ? "it has no embedding table" : null;
    }

    static @Nullable String ofStages(Gguf model) {
        return model.architecture().equals("exaone4") && model.layerCount() >= WINDOWED_EXAONE_LAYERS
                ? "llama.cpp gives it its sliding window only when all its layers are there"
                : of(model);
    }
}
