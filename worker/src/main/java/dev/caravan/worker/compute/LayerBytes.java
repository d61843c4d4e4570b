package dev.caravan.worker.compute;

import dev.caravan.shared.gguf.Gguf;
import dev.caravan.shared.model.ModelCosts;
import dev.caravan.shared.split.ContextNeeds;
import dev.caravan.shared.split.ModelCards;
import dev.caravan.shared.state.InstanceOptions;

/** What each of a shard's layers keeps on a GPU. */
final class LayerBytes {
    private LayerBytes() {}

    /** In llama.cpp's order: the layers, any prediction layers, and the output table. */
    static long[] onGpus(Gguf file, ShardSpec spec) {
        ModelCosts costs = ModelCards.costs(file);
        InstanceOptions options = spec.options();
        long caches = ContextNeeds.of(file.architecture()).caches(options);
        long[] bytes = new long[Math.max(costs.layers().size(), file.integer("block_count", 0)) + 1];
        for (int index = 0; index < costs.layers().size(); index++) {
            ModelCosts.Layer layer = costs.layers().get(index);
            long cells = layer.slidingWindow() == 0
                    ? caches * options.contextLength()
                    : Math.min(
                            options.contextLength(),
                            (long) options.parallelSequences() * layer.slidingWindow()
                                    + InstanceOptions.MAX_STEP_TOKENS);
            bytes[index] = layer.weightBytes()
                    - (index < spec.offload().cpuExpertLayers() ? layer.expertBytes() : 0)
                    + options.kvCacheType().bytesFor(cells * layer.kvValuesPerToken())
                    + options.parallelSequences() * layer.stateBytesPerSequence();
        }
        ModelCosts.Layer prediction = costs.extras().prediction();
        bytes[bytes.length - 1] =
                costs.outputBytes() + (spec.predicts() && prediction != null ? prediction.weightBytes() : 0);
        return bytes;
    }
}
