package dev.caravan.shared.split;

import dev.caravan.shared.gguf.Gguf;
import dev.caravan.shared.gguf.GgufValue;
import dev.caravan.shared.gguf.TensorInfo;
import dev.caravan.shared.model.KvCacheType;
import dev.caravan.shared.model.ModelCosts;
import dev.caravan.shared.state.InstanceOptions;
import java.util.List;
import java.util.function.Predicate;

/** What one layer holds: its weights, and the caches that llama.cpp gives it. */
final class LayerCosts {
    /** llama.cpp rounds a cache up to a multiple of this many cells. */
    private static final int CELL_PADDING = 256;

    private static final int OVERLAPPING_COMPRESSION = 4;

    private LayerCosts() {}

    static ModelCosts.Layer of(Gguf model, int layer, List<TensorInfo> tensors) {
        long bytes = tensors.stream().mapToLong(TensorInfo::bytes).sum();
        long expertBytes = tensors.stream()
                .filter(LayerCosts::isExperts)
                .mapToLong(TensorInfo::bytes)
                .sum();
        long active = bytes - expertBytes + activePart(model, expertBytes);
        Predicate<String> has =
                role -> tensors.stream().anyMatch(tensor -> tensor.role().startsWith(role));
        int indexer = has.test("indexer") && (!has.test("indexer.attn_k") || indexes(model, layer))
                ? model.integer("attention.indexer.key_length", 0)
                : 0;
        if (has.test("attn_kv.")) {
            return compressed(model, layer, indexer, new ModelCosts.Layer(bytes, active, 0, 0, 0, expertBytes));
        }
        boolean recurrent = has.test("ssm_");
        boolean ngrams = has.test("ple_");
        int window = window(model, layer);
        return new ModelCosts.Layer(
                bytes
                        + (ngrams
                                ? model.tensor(Cut.NGRAMS)
                                        .map(TensorInfo::bytes)
                                        .orElse(0L)
                                : 0),
                active,
                !recurrent || has.test("attn_output") ? cellValues(model, layer, window, indexer) : 0,
                window,
                Float.BYTES * ((recurrent ? recurrentValues(model) : 0) + (ngrams ? ngramValues(model) : 0)),
                expertBytes);
    }

    /** A table of n-grams lies outside the layers, but goes wherever the one layer that reads it goes. */
    static boolean isCountedInALayer(Gguf model, TensorInfo tensor) {
        return tensor.name().equals(Cut.NGRAMS) && model.setting("ple.layers").isPresent();
    }

    static boolean isExperts(TensorInfo tensor) {
        return tensor.name().contains("_exps.");
    }

    static long activePart(Gguf model, long expertBytes) {
        return expertBytes * model.integer("expert_used_count", 1) / Math.max(1, model.integer("expert_count", 1));
    }

    private static boolean indexes(Gguf model, int layer) {
        return !SplitRules.has(model, SplitRule.Trait.SHARES_INDEXERS) || StageStarts.hasOwnIndexer(model, layer);
    }

    private static int cellValues(Gguf model, int layer, int window, int indexer) {
        String suffix = window > 0 && model.setting("attention.key_length_swa").isPresent() ? "_swa" : "";
        int key = model.integer("attention.key_length" + suffix, ModelCards.keyLength(model, layer));
        // With latent attention, the values are a view of the keys.
        int value = model.integer("attention.key_length_mla", 0) > 0
                ? 0
                : model.integer("attention.value_length" + suffix, key);
        int kvHeads = model.inLayer("attention.head_count_kv", layer, model.inLayer("attention.head_count", layer, 0));
        // An indexer's cache is one more head. llama.cpp gives it values too, though it uses none.
        return kvHeads * (key + value) + (indexer > 0 ? indexer + value : 0);
    }

    /** Each sequence has a window of its own, the compressors' sums so far, and a cell for every few tokens. */
    private static ModelCosts.Layer compressed(Gguf model, int layer, int indexer, ModelCosts.Layer weights) {
        int key = ModelCards.keyLength(model, layer);
        int ratio = model.inLayer("attention.compress_ratios", layer, 0);
        long windowCells = (long) CELL_PADDING
                * Math.ceilDiv(
                        model.integer("attention.sliding_window", 0) + InstanceOptions.MAX_STEP_TOKENS, CELL_PADDING);
        long overlap = ratio == OVERLAPPING_COMPRESSION ? 2 : 1;
        long sums = 2 * (overlap * ratio) * (overlap * (key + indexer));
        return new ModelCosts.Layer(
                weights.weightBytes(),
                weights.activeWeightBytes(),
                ratio > 0 ? Math.ceilDiv(key + indexer, ratio) : 0,
                0,
                KvCacheType.F16.bytesFor(windowCells * key) + Float.BYTES * sums,
                weights.expertBytes());
    }

    private static long recurrentValues(Gguf model) {
        long history = Math.max(0, model.integer("ssm.conv_kernel", 0) - 1L);
        long deltaHead = model.integer("kda.head_dim", 0);
        if (deltaHead > 0) {
            return model.inLayer("attention.head_count", 0, 0) * deltaHead * (3 * history + deltaHead);
        }
        long inner = model.integer("ssm.inner_size", 0);
        long state = model.integer("ssm.state_size", 0);
        return history * (inner + 2 * state * model.integer("ssm.group_count", 0)) + inner * state;
    }

    private static long ngramValues(Gguf model) {
        return Math.max(0, model.integer("ple.conv_kernel", 0) - 1L)
                * model.integer("ple.ngram_size", 0)
                * ModelCards.streams(model)
                * model.integer("embedding_length", 0);
    }

    /** A pattern that is not known counts as full attention, which can only overstate the memory. */
    private static int window(Gguf model, int layer) {
        int window = model.integer("attention.sliding_window", 0);
        String pattern = "attention.sliding_window_pattern";
        if (model.setting(pattern).filter(GgufValue::isArray).isPresent()) {
            return model.inLayer(pattern, layer, 0) != 0 ? window : 0;
        }
        int period = model.integer(
                pattern, SplitRules.of(model).map(SplitRule::period).orElse(1));
        int full = SplitRules.has(model, SplitRule.Trait.FULL_LAYER_FIRST) ? 0 : period - 1;
        return period > 1 && layer % period != full ? window : 0;
    }
}
