package dev.caravan.shared.split;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.gguf.GgmlType;
import dev.caravan.shared.gguf.Gguf;
import dev.caravan.shared.gguf.TensorInfo;
import dev.caravan.shared.model.Shard;
import dev.caravan.shared.model.SplitLimits;
import java.util.List;
import java.util.stream.IntStream;

/** A range of layers as a model of its own. */
final class PipelineCut {
    private static final int DUMMY_VOCABULARY = 8;
    private static final List<Integer> DEEPSEEK_LITE_LAYERS = List.of(26, 27, 48);
    private static final String POSITIONS = "position_embd.weight";

    private PipelineCut() {}

    static SplitLimits.Pipeline limits(Gguf model) {
        String refusal = SplitRefusal.ofStages(model);
        if (refusal != null) {
            return new SplitLimits.Pipeline(List.of(), List.of(), refusal);
        }
        SplitRule rule = SplitRules.of(model).orElseThrow();
        return new SplitLimits.Pipeline(
                StageStarts.of(model, rule),
                rule.has(SplitRule.Trait.GUESSES_FROM_SIZE) && Cut.hasQueryRank(model)
                        ? DEEPSEEK_LITE_LAYERS
                        : rule.forbiddenStageLengths(),
                null);
    }

    static ShardPlan.CutFile of(Gguf model, SplitRule rule, SplitLimits.Pipeline limits, Shard.Pipeline stage) {
        int layers = stage.endLayer() - stage.startLayer();
        boolean startAllowed =
                stage.rank() == 0 ? stage.startLayer() == 0 : limits.cuts().contains(stage.startLayer());
        boolean endAllowed = stage.isDriver()
                ? stage.endLayer() == model.layerCount()
                : limits.cuts().contains(stage.endLayer());
        if (!startAllowed
                || !endAllowed
                || layers <= 0
                || limits.forbiddenStageLengths().contains(layers)) {
            throw new CaravanException(
                    Failure.INVALID_REQUEST,
                    "Layers %d to %d cannot be stage %d of this model."
                            .formatted(stage.startLayer(), stage.endLayer(), stage.rank()));
        }
        Cut cut = new Cut(model);
        int predicting = stage.isDriver() ? PredictionLayers.count(model) : 0;
        cut.keepLayers(stage.startLayer(), stage.endLayer(), predicting);
        cut.feedRows(rule, stage.rank() == 0);
        cut.keepAttentionScale(rule, layers, model.integer("attention.head_count", 1));
        cut.pinGuesses(rule);
        markSeams(model, rule, stage, cut);
        if (rule.has(SplitRule.Trait.SHARES_INDEXERS)) {
            // The default pattern counts from 0.
            cut.set(
                    "attention.indexer.types",
                    IntStream.range(stage.startLayer(), stage.endLayer())
                            .mapToObj(layer -> StageStarts.hasOwnIndexer(model, layer))
                            .toList());
        }
        boolean needsIds = rule.has(SplitRule.Trait.NEEDS_TOKEN_IDS);
        if (needsIds && stage.rank() > 0) {
            cut.set("hash_layer_count", 0);
            cut.unset("ple.");
        }
        boolean looksUpTokens = needsIds && stage.rank() == 0;
        if (!stage.isDriver()) {
            cut.dropTokenizer(looksUpTokens ? ModelCards.vocabularySize(model) : DUMMY_VOCABULARY);
        }
        for (TensorInfo tensor : model.tensors()) {
            if (tensor.layer() >= 0) {
                copyIfWithin(cut, tensor, stage.startLayer(), stage.endLayer() + predicting);
            } else if (stage.rank() > 0 && tensor.name().equals(POSITIONS)) {
                // The first stage has added the positions already.
                cut.zeros(tensor);
            } else if (!stage.isDriver() && isVocabularyTable(tensor)) {
                standInFor(tensor, looksUpTokens, cut);
            } else if (stage.rank() == 0 || !tensor.name().equals(Cut.NGRAMS)) {
                cut.copy(tensor);
            }
        }
        return cut.finish();
    }

    static ShardPlan.CutFile ofAdapter(Gguf adapter, Shard.Pipeline stage) {
        Cut cut = new Cut(adapter);
        for (TensorInfo tensor : adapter.tensors()) {
            if (tensor.name().startsWith("token_embd.") && stage.worldSize() > 1) {
                throw new CaravanException(
                        Failure.INVALID_REQUEST,
                        "This LoRA adapter changes the embedding table, so it works only on a whole model.");
            }
            if (tensor.layer() >= 0) {
                copyIfWithin(cut, tensor, stage.startLayer(), stage.endLayer());
            } else if (stage.isDriver()) {
                cut.copy(tensor);
            }
        }
        return cut.finish();
    }

    private static void copyIfWithin(Cut cut, TensorInfo tensor, int start, int end) {
        if (tensor.layer() >= start && tensor.layer() < end) {
            cut.copy(tensor.inLayer(tensor.layer() - start));
        }
    }

    private static void markSeams(Gguf model, SplitRule rule, Shard.Pipeline stage, Cut cut) {
        if (!rule.seams().exit().equals(SplitRule.Seams.USUAL.exit())) {
            cut.put(ShardKeys.EXIT, rule.seams().exitAfter(stage.endLayer() - stage.startLayer()));
        }
        if (rule.has(SplitRule.Trait.KEEPS_EVERY_ROW)) {
            cut.put(ShardKeys.EXIT_KEEPS_ROWS, true);
        }
        if (ModelCards.mixedBlockSize(model) > 0) {
            cut.put(ShardKeys.MIXED_BLOCK_SIZE, ModelCards.mixedBlockSize(model));
            // With 0, llama.cpp would refuse the file for its unused score tensors.
            cut.set("attn_res.block_size", model.layerCount());
        }
        if (ModelCards.streams(model) > 1) {
            cut.put(ShardKeys.STREAMS, ModelCards.streams(model));
        }
    }

    private static boolean isVocabularyTable(TensorInfo tensor) {
        return tensor.name().startsWith("token_embd.") || tensor.name().startsWith("output.");
    }

    /** A stage before the last gives no logits, so it holds no more of the tables than llama.cpp insists on. */
    private static void standInFor(TensorInfo table, boolean looksUpTokens, Cut cut) {
        boolean embeds = table.name().equals(Cut.EMBEDDINGS);
        if (looksUpTokens && embeds) {
            cut.copy(table);
        } else if (looksUpTokens && table.name().equals(Cut.OUTPUT)) {
            // Every back end has this type. One that a GPU lacked would have the CPU compute the head after all.
            boolean packs = table.size(0) % GgmlType.Q4_0.blockValues() == 0;
            cut.zeros(TensorInfo.of(Cut.OUTPUT, packs ? GgmlType.Q4_0 : table.type(), table.size(0), table.size(1)));
        } else if (embeds || table.name().equals(Cut.OUTPUT)) {
            cut.zeros(TensorInfo.of(table.name(), GgmlType.F32, table.size(0), DUMMY_VOCABULARY));
        } else if (table.name().equals("output.bias")) {
            cut.zeros(TensorInfo.of(table.name(), GgmlType.F32, DUMMY_VOCABULARY));
        }
    }
}
