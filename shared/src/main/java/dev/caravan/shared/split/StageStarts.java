package dev.caravan.shared.split;

import dev.caravan.shared.gguf.Gguf;
import dev.caravan.shared.gguf.GgufValue;
import java.util.ArrayList;
import java.util.BitSet;
import java.util.List;
import java.util.function.BiPredicate;
import java.util.function.IntPredicate;
import java.util.stream.IntStream;
import java.util.stream.Stream;

/** The layers that a stage may start at. They are chosen so that any range between two of them runs as a model. */
final class StageStarts {
    private static final int HEAVY_COMPRESSION = 128;
    private static final int SHARING_CONTEXT = 1 << 20;
    private static final int SHARING_PATTERN_LAYERS = 78;

    private final Gguf model;
    private final SplitRule rule;
    private final int layers;
    private final boolean listsPattern;

    private StageStarts(Gguf model, SplitRule rule) {
        this.model = model;
        this.rule = rule;
        this.layers = model.layerCount();
        this.listsPattern = !rule.has(SplitRule.Trait.PARTIAL_LAYERS)
                && !IntStream.range(0, layers).allMatch(this::hasFullAttention);
    }

    static List<Integer> of(Gguf model, SplitRule rule) {
        return new StageStarts(model, rule).all();
    }

    /** Whether a layer chooses its own keys. From GLM-5.2 on, which llama.cpp tells by its context, only some do. */
    static boolean hasOwnIndexer(Gguf model, int layer) {
        boolean byDefault = model.integer("context_length", 0) < SHARING_CONTEXT
                || layer < 2
                || (layer % 4 == 2 && layer < SHARING_PATTERN_LAYERS);
        return model.inLayer("attention.indexer.types", layer, byDefault ? 1 : 0) != 0;
    }

    private List<Integer> all() {
        List<BitSet> kinds = kindsThatAStageNeeds();
        BiPredicate<Integer, Integer> holdsEveryKind = (start, end) ->
                kinds.stream().noneMatch(kind -> kind.get(start, end).isEmpty());
        List<Integer> starts = new ArrayList<>();
        for (int layer = 1; layer < layers; layer++) {
            if (keepsPatterns(layer)
                    && standsAlone(layer)
                    && holdsEveryKind.test(starts.isEmpty() ? 0 : starts.getLast(), layer)
                    && holdsEveryKind.test(layer, layers)) {
                starts.add(layer);
            }
        }
        return List.copyOf(starts);
    }

    /** llama.cpp aborts on a cache that no layer uses. */
    private List<BitSet> kindsThatAStageNeeds() {
        BitSet heavilyCompressed = new BitSet();
        IntStream.range(0, layers)
                .filter(layer -> listed("attention.compress_ratios", layer, 0) == HEAVY_COMPRESSION)
                .forEach(heavilyCompressed::set);
        Stream<String> roles = rule.has(SplitRule.Trait.PARTIAL_LAYERS)
                ? Stream.of("ssm_", "attn_q", "ffn_up")
                : Stream.of("ssm_", "indexer");
        return Stream.concat(Stream.of(heavilyCompressed), roles.map(role -> TensorRoles.layersWith(model, role)))
                .filter(kind -> !kind.isEmpty())
                .toList();
    }

    /** A stage starts where every pattern does. Where a list gives the pattern, each stage needs both kinds of layer. */
    private boolean keepsPatterns(int layer) {
        IntPredicate full = this::hasFullAttention;
        if (listsPattern
                && !(full.test(layer - 1)
                        && !full.test(layer)
                        && !IntStream.range(0, layer).allMatch(full)
                        && IntStream.range(layer, layers).anyMatch(full))) {
            return false;
        }
        return IntStream.of(
                        rule.period(),
                        model.integer("attention.sliding_window_pattern", 1),
                        model.integer("full_attention_interval", 1),
                        model.integer("interleave_moe_layer_step", 1))
                .allMatch(period -> period <= 0 || layer % period == 0);
    }

    /** Whether the layers from this one on need nothing from before it but its input. */
    private boolean standsAlone(int layer) {
        // llama.cpp takes every head's size from the first layer.
        int heads = listed("attention.head_count", layer, 1);
        boolean keepsHeadSize = heads == listed("attention.head_count", 0, 1)
                || (heads > 0 && model.setting("attention.key_length").isPresent());
        return keepsHeadSize
                && layer >= model.integer("hash_layer_count", 0)
                && layer > model.inLayer("ple.layers", 0, 0)
                && (!rule.has(SplitRule.Trait.SHARES_INDEXERS) || hasOwnIndexer(model, layer))
                && (!rule.has(SplitRule.Trait.SKIPS_LAYERS) || listed("feed_forward_length", layer - 1, 1) > 0);
    }

    /** As far as the per-layer lists tell. A layer with no KV heads is recurrent. */
    private boolean hasFullAttention(int layer) {
        return listed("attention.recurrent_layers", layer, 0) == 0
                && listed("attention.sliding_window_pattern", layer, 0) == 0
                && listed("attention.head_count_kv", layer, 1) != 0;
    }

    private int listed(String key, int layer, int absent) {
        return model.setting(key).filter(GgufValue::isArray).isPresent() ? model.inLayer(key, layer, absent) : absent;
    }
}
