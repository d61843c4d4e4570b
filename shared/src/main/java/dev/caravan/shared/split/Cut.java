package dev.caravan.shared.split;

import dev.caravan.shared.gguf.GgmlType;
import dev.caravan.shared.gguf.Gguf;
import dev.caravan.shared.gguf.GgufLayout;
import dev.caravan.shared.gguf.GgufValue;
import dev.caravan.shared.gguf.TensorInfo;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.stream.IntStream;
import java.util.stream.Stream;

/** A cut file in the making. */
final class Cut {
    static final String EMBEDDINGS = "token_embd.weight";
    static final String OUTPUT = "output.weight";
    static final String NGRAMS = "per_layer_token_embd.weight";

    private static final float DEPTH_SCALE = 1.4f;
    private static final int GLM_FLASH_VOCABULARY = 154_880;
    private static final int SOFTMAX_GATING = 1;
    private static final int SIGMOID_GATING = 2;

    /** A tensor of the new file, and its pieces in order, with their targets still to be filled in; none for zeros. */
    private record Entry(TensorInfo tensor, List<ShardPlan.Copy> sources) {}

    private final Gguf model;
    private final Map<String, GgufValue> metadata;
    private final List<Entry> entries = new ArrayList<>();

    Cut(Gguf model) {
        this.model = model;
        metadata = new LinkedHashMap<>(model.metadata());
        metadata.keySet().removeIf(key -> key.startsWith("split.") || key.equals("general.alignment"));
        put(ShardKeys.VERSION, ShardPlan.VERSION);
    }

    static boolean hasQueryRank(Gguf model) {
        return model.tensor("blk.0.attn_q_a.weight").isPresent();
    }

    void put(String key, Object value) {
        metadata.put(key, GgufValue.of(value));
    }

    void set(String key, Object value) {
        put(model.architecture() + "." + key, value);
    }

    /** Drops the architecture's settings that start so. */
    void unset(String prefix) {
        metadata.keySet().removeIf(key -> key.startsWith(model.architecture() + "." + prefix));
    }

    /** Keeps the settings of a range of layers, and of so many prediction layers after them. */
    void keepLayers(int start, int end, int predicting) {
        String prefix = model.architecture() + ".";
        int layers = model.layerCount();
        metadata.replaceAll((key, value) -> {
            boolean perLayer = (key.startsWith(prefix) || key.startsWith("xielu."))
                    && !key.endsWith("rope.dimension_sections")
                    && !key.startsWith(prefix + "ple.")
                    && value.isArray()
                    && (value.count() == layers
                            || value.count() == model.integer("block_count", 0)
                            || (value.count() > layers && key.endsWith("attention.compress_ratios")));
            return perLayer ? value.slice(start, Math.min(value.count(), end + predicting)) : value;
        });
        metadata.remove(prefix + "nextn_predict_layers");
        if (predicting > 0) {
            set("nextn_predict_layers", predicting);
        }
        set("block_count", end - start + predicting);
        if (model.setting("leading_dense_block_count").isPresent()) {
            set(
                    "leading_dense_block_count",
                    Math.clamp(model.integer("leading_dense_block_count", 0) - start, 0, end - start));
        }
    }

    /** Comes last: settings are made under the model's own architecture. */
    void renameArchitecture(String name) {
        String prefix = model.architecture() + ".";
        for (String key : List.copyOf(metadata.keySet())) {
            if (key.startsWith(prefix)) {
                metadata.put(name + "." + key.substring(prefix.length()), metadata.remove(key));
            }
        }
        put("general.architecture", name);
    }

    void dropTokenizer(long vocabularySize) {
        metadata.keySet().removeIf(key -> key.startsWith("tokenizer."));
        put("tokenizer.ggml.model", "none");
        set("vocab_size", (int) vocabularySize);
    }

    /** Makes the cut take rows of activations. They are scaled once: by the driver, or by the first shard's graph. */
    void feedRows(SplitRule rule, boolean first) {
        float root = (float) Math.sqrt(model.integer("embedding_length", 1));
        put(ShardKeys.EMBEDDING_SCALE, rule.has(SplitRule.Trait.SCALES_TOKENS) ? root : 1f);
        put(ShardKeys.INPUT_SCALE, !first && rule.has(SplitRule.Trait.SCALES_INPUT) ? 1 / root : 1f);
        put(ShardKeys.TAKES_ONLY_TOKENS, rule.has(SplitRule.Trait.TAKES_ONLY_TOKENS));
        // Image features would widen the rows that are fed in. For text they are all zero.
        metadata.remove(model.architecture() + ".n_deepstack_layers");
        if (rule.has(SplitRule.Trait.NEEDS_TOKEN_IDS)) {
            put(ShardKeys.SENDS_TOKEN_IDS, true);
        }
        if (!first && !rule.seams().entry().isEmpty()) {
            put(ShardKeys.ENTRY, rule.seams().entry());
        }
        if (!first && rule.has(SplitRule.Trait.SCALES_BY_DEFAULT)) {
            set("embedding_scale", 1f);
        } else if (!first) {
            metadata.remove(model.architecture() + ".embedding_scale");
        }
    }

    /** Writes down what llama.cpp would guess from the size of the uncut model. */
    void pinGuesses(SplitRule rule) {
        if (rule.has(SplitRule.Trait.SCALES_BY_DEPTH)
                && model.setting("residual_scale").isEmpty()) {
            set("residual_scale", DEPTH_SCALE / (float) Math.sqrt(model.layerCount()));
        }
        if (!rule.has(SplitRule.Trait.GUESSES_FROM_SIZE)) {
            return;
        }
        if (!hasQueryRank(model)) {
            set("attention.q_lora_rank", 0);
        }
        if (model.integer("expert_gating_func", 0) == 0) {
            boolean glmFlash = (model.layerCount() == 47 || model.layerCount() == 48)
                    && ModelCards.vocabularySize(model) == GLM_FLASH_VOCABULARY;
            set("expert_gating_func", glmFlash ? SIGMOID_GATING : SOFTMAX_GATING);
        }
    }

    /** Where the cut would get another attention scale, rotation makes up for it: it scales both queries and keys. */
    void keepAttentionScale(SplitRule rule, int layers, int heads) {
        double ratio = attentionScale(rule, model.layerCount(), model.integer("attention.head_count", 1))
                / attentionScale(rule, layers, heads);
        if (ratio != 1) {
            set("rope.scaling.attn_factor", (float) (Math.sqrt(ratio)
                    * model.setting("rope.scaling.attn_factor")
                            .map(value -> value.number(0))
                            .orElse(1.0)));
        }
    }

    void copy(TensorInfo tensor) {
        entries.add(new Entry(tensor, List.of(run(tensor, 0, tensor.bytes()))));
    }

    /** Keeps a range along an axis, in each of the {@code sections} that lie side by side there. */
    void slice(TensorInfo tensor, int axis, TensorShares.Range range, int sections) {
        long inner = IntStream.range(0, axis).mapToLong(tensor::size).reduce(1, Math::multiplyExact);
        long stride = tensor.type().bytesFor(inner * (tensor.size(axis) / sections));
        entries.add(new Entry(
                tensor.resized(axis, (long) range.size() * sections),
                List.of(new ShardPlan.Copy(
                        tensor.part(),
                        tensor.offset() + tensor.type().bytesFor(inner * range.start()),
                        tensor.type().bytesFor(inner * range.size()),
                        stride,
                        tensor.bytes() / stride,
                        0))));
    }

    /** Keeps ranges of a matrix's rows, one after another. */
    void sliceRows(TensorInfo matrix, List<TensorShares.Range> ranges) {
        long row = matrix.type().bytesFor(matrix.size(0));
        entries.add(new Entry(
                matrix.resized(
                        1, ranges.stream().mapToLong(TensorShares.Range::size).sum()),
                ranges.stream()
                        .map(range -> run(matrix, row * range.start(), row * range.size()))
                        .toList()));
    }

    /** A table that llama.cpp requires and nothing reads, in the smallest type that fits it. */
    void unusedTable(String name, long width, long rows) {
        GgmlType smallest = Stream.of(GgmlType.Q1_0, GgmlType.Q2_0, GgmlType.Q4_0)
                .filter(type -> width % type.blockValues() == 0)
                .findFirst()
                .orElse(GgmlType.F16);
        zeros(TensorInfo.of(name, smallest, width, rows));
    }

    void zeros(TensorInfo tensor) {
        entries.add(new Entry(tensor, List.of()));
    }

    ShardPlan.CutFile finish() {
        GgufLayout layout =
                GgufLayout.of(metadata, entries.stream().map(Entry::tensor).toList());
        List<ShardPlan.Copy> copies = new ArrayList<>();
        for (int i = 0; i < entries.size(); i++) {
            long target = layout.tensors().get(i).offset();
            for (ShardPlan.Copy source : entries.get(i).sources()) {
                long stride = source.runCount() == 1 ? source.runBytes() : source.stride();
                copies.add(new ShardPlan.Copy(
                        source.part(), source.offset(), source.runBytes(), stride, source.runCount(), target));
                target += source.bytes();
            }
        }
        return new ShardPlan.CutFile(layout.header(), layout.fileBytes(), List.copyOf(copies));
    }

    private static ShardPlan.Copy run(TensorInfo tensor, long from, long bytes) {
        return new ShardPlan.Copy(tensor.part(), tensor.offset() + from, bytes, bytes, 1, 0);
    }

    private double attentionScale(SplitRule rule, int layers, int heads) {
        return 1
                / Math.sqrt(
                        layers == rule.oddScaleLayers()
                                ? Math.floorDiv(model.integer("embedding_length", 1), heads)
                                : ModelCards.keyLength(model, 0));
    }
}
