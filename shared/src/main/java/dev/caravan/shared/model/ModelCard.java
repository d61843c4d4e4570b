package dev.caravan.shared.model;

import dev.caravan.shared.id.ModelId;
import java.util.List;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * All that the cluster knows of a model, worked out from its header alone.
 *
 * @param fingerprint tells files of the same name apart, and names cached shards
 * @param capabilities some of {@code text}, {@code embedding}, {@code rerank}, {@code tools}, {@code thinking}, {@code vision} and {@code audio}
 * @param projector what turns pictures or sound into the model's rows
 */
public record ModelCard(
        ModelId id,
        String fingerprint,
        String architecture,
        String quantization,
        long storageBytes,
        int layerCount,
        int hiddenSize,
        int vocabularySize,
        int contextLength,
        List<String> capabilities,
        ModelCosts costs,
        SplitLimits splitLimits,
        @Nullable ModelCard projector) {
    public ModelCard(
            ModelId id,
            String fingerprint,
            String architecture,
            String quantization,
            long storageBytes,
            int layerCount,
            int hiddenSize,
            int vocabularySize,
            int contextLength,
            List<String> capabilities,
            ModelCosts costs,
            SplitLimits splitLimits) {
        this(
                id,
                fingerprint,
                architecture,
                quantization,
                storageBytes,
                layerCount,
                hiddenSize,
                vocabularySize,
                contextLength,
                capabilities,
                costs,
                splitLimits,
                null);
    }

    public boolean isProjector() {
        return capabilities.contains("projector");
    }

    /** Whether it is a projector that may serve that model. Older ones do not state their width. */
    public boolean projectsInto(ModelCard model) {
        return isProjector()
                && model.capabilities.contains("text")
                && (hiddenSize == 0 || hiddenSize == model.hiddenSize);
    }

    /** The same model, with the senses of that projector and no others. */
    public ModelCard withProjector(@Nullable ModelCard other) {
        List<String> senses = List.of("vision", "audio");
        return new ModelCard(
                id,
                fingerprint,
                architecture,
                quantization,
                storageBytes,
                layerCount,
                hiddenSize,
                vocabularySize,
                contextLength,
                Stream.concat(
                                capabilities.stream().filter(name -> !senses.contains(name)),
                                senses.stream().filter(name -> other != null && other.capabilities.contains(name)))
                        .toList(),
                costs,
                splitLimits,
                other);
    }

    public ModelCard named(ModelId other) {
        return new ModelCard(
                other,
                fingerprint,
                architecture,
                quantization,
                storageBytes,
                layerCount,
                hiddenSize,
                vocabularySize,
                contextLength,
                capabilities,
                costs,
                splitLimits,
                projector);
    }
}
