package dev.caravan.shared.split;

import dev.caravan.shared.gguf.Gguf;
import dev.caravan.shared.model.ModelCosts;
import java.util.List;
import java.util.stream.IntStream;
import org.jspecify.annotations.Nullable;

/** A model's extra layers, which guess the token after the next (MTP). Many files announce them and lack their weights. */
public final class PredictionLayers {
    /** Those that llama.cpp has a graph for. A test runs each. */
    public static final List<String> ARCHITECTURES = List.of(
            "bailingmoe3",
            "cohere2moe",
            "deepseek2",
            "deepseek32",
            "deepseek4",
            "glm-dsa",
            "glm4moe",
            "hy_v3",
            "mimo2",
            "nemotron_h_moe",
            "qwen35",
            "qwen35moe",
            "qwen3next",
            "step35");

    private PredictionLayers() {}

    /** How many of them can be run: all or none. */
    public static int count(Gguf model) {
        int blocks = model.integer("block_count", 0);
        int first = model.layerCount();
        // The graph has no projections for experts that are narrower than the model.
        return ARCHITECTURES.contains(model.architecture())
                        && model.integer("moe_latent_size", 0) == 0
                        && first >= 0
                        && first < blocks
                        && IntStream.range(first, blocks)
                                .allMatch(block -> model.tensor("blk." + block + ".nextn.eh_proj.weight")
                                        .isPresent())
                ? blocks - first
                : 0;
    }

    /** Whether they work from a file that has no other layers. llama.cpp refuses mimo2's, and deepseek4's give other logits. */
    static boolean standAlone(Gguf model) {
        return count(model) > 0 && !model.architecture().matches("mimo2|deepseek4");
    }

    static ModelCosts.@Nullable Layer costs(Gguf model) {
        int count = count(model);
        if (count == 0) {
            return null;
        }
        int first = model.layerCount();
        ModelCosts.Layer one = LayerCosts.of(
                model,
                first,
                model.tensors().stream()
                        .filter(tensor -> tensor.layer() == first)
                        .toList());
        return new ModelCosts.Layer(
                count * one.weightBytes(),
                one.activeWeightBytes(),
                count * one.kvValuesPerToken(),
                one.slidingWindow(),
                count * one.stateBytesPerSequence(),
                count * one.expertBytes());
    }
}
