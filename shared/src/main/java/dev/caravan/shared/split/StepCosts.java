package dev.caravan.shared.split;

import dev.caravan.shared.gguf.Gguf;
import dev.caravan.shared.gguf.TensorInfo;
import dev.caravan.shared.model.ModelCosts;
import java.util.stream.IntStream;
import java.util.stream.Stream;

/** What a step through a model needs beside its layers. */
final class StepCosts {
    /** Choosing keys takes their scores, and a mask made from those. */
    private static final int INDEXER_SCRATCH = 2;

    /** llama.cpp sets aside 160 graph nodes for each row of kimi-k3, which take the memory of this many floats. */
    private static final int MIXING_GRAPH_FLOATS = 30_000;

    private StepCosts() {}

    /** In floats, for one token. */
    static int widestActivation(Gguf model) {

        return IntStream.of(
                        most(model, "feed_forward_length"),
                        most(model, "expert_used_count") * most(model, "expert_feed_forward_length"),
                        most(model, "attention.head_count") * ModelCards.keyLength(model, 0),
                        model.integer("attention.indexer.head_count", 0)
                                * model.integer("attention.indexer.key_length", 0))
                .max()
                .orElseThrow();
    }

    static ModelCosts.Extras extras(Gguf model) {
        long tables = Stream.of(Cut.EMBEDDINGS, Cut.OUTPUT)
                .flatMap(name -> model.tensor(name).stream())
                .mapToLong(TensorInfo::bytes)
                .sum();
        return new ModelCosts.Extras(
                ModelCards.streams(model),
                SplitRules.has(model, SplitRule.Trait.NEEDS_TOKEN_IDS) ? tables : 0,
                scratchPerCell(model),
                model.isProjector()
                        ? ProjectorScratch.floats(model)
                        : ModelCards.mixedBlockSize(model) > 0 ? MIXING_GRAPH_FLOATS : 0,
                PredictionLayers.costs(model),
                PredictionLayers.standAlone(model));
    }

    private static int most(Gguf model, String key) {
        return IntStream.range(0, model.layerCount())
                .map(layer -> model.inLayer(key, layer, 0))
                .max()
                .orElse(0);
    }

    private static int scratchPerCell(Gguf model) {
        if (SplitRules.has(model, SplitRule.Trait.NO_FLASH_ATTENTION)) {
            return model.inLayer("attention.head_count", 0, 0) + 1;
        }
        if (!TensorRoles.layersWith(model, "indexer.q_proj").isEmpty()) {
            // No fused kernel chooses blocks of keys, so each indexer head has scores and a mask of its own.
            int pooled = Math.max(1, most(model, "attention.compress_ratios"));
            return INDEXER_SCRATCH * (1 + Math.ceilDiv(model.integer("attention.indexer.head_count", 0), pooled));
        }
        // An indexer of compressed keys has a quarter of the cells, and the mask's allowance covers it.
        return TensorRoles.layersWith(model, "indexer.attn_k").isEmpty() ? 0 : INDEXER_SCRATCH;
    }
}
