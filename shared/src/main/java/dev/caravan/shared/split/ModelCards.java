package dev.caravan.shared.split;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.gguf.Gguf;
import dev.caravan.shared.gguf.GgufValue;
import dev.caravan.shared.gguf.TensorInfo;
import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.model.ModelCosts;
import dev.caravan.shared.model.SplitLimits;
import java.util.Comparator;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.stream.Collectors;
import java.util.stream.IntStream;
import java.util.stream.Stream;

/** Works out from a header what placement needs to know. An outline will do. */
public final class ModelCards {
    /** A {@code pooling_type}. */
    public static final int RANK_POOLING = 4;

    private static final int MAX_LAYERS = 512;

    /** By {@code general.file_type}. */
    private static final List<String> FILE_TYPES = List.of(
            "F32 F16 Q4_0 Q4_1 - - - Q8_0 Q5_0 Q5_1 Q2_K Q3_K_S Q3_K_M Q3_K_L Q4_K_S Q4_K_M Q5_K_S Q5_K_M Q6_K IQ2_XXS IQ2_XS Q2_K_S IQ3_XS IQ3_XXS IQ1_S IQ4_NL IQ3_S IQ3_M IQ2_S IQ2_M IQ4_XS IQ1_M BF16 - - - TQ1_0 TQ2_0 MXFP4_MOE NVFP4 Q1_0 Q2_0"
                    .split(" ", -1));

    private ModelCards() {}

    /** Fails as an invalid request if the file is no language model. An adapter or a projector gets a card with no layers. */
    public static ModelCard describe(ModelId id, String fingerprint, Gguf model) {
        if (!model.isAdapter()
                && !model.isProjector()
                && (model.layerCount() <= 0
                        || model.layerCount() > MAX_LAYERS
                        || model.integer("embedding_length", 0) <= 0
                        || model.tensors().isEmpty())) {
            throw new CaravanException(
                    Failure.INVALID_REQUEST,
                    "%s is a GGUF file, but not a language model: it needs from 1 to %d layers, and their weights."
                            .formatted(id, MAX_LAYERS));
        }
        ModelCosts costs = costs(model);
        return new ModelCard(
                id,
                fingerprint,
                model.architecture(),
                quantization(model),
                model.partBytes().stream().mapToLong(Long::longValue).sum(),
                costs.layers().size(),
                model.isProjector()
                        ? model.integer("vision.projection_dim", model.integer("audio.projection_dim", 0))
                        : model.integer("embedding_length", 0),
                vocabularySize(model),
                model.integer("context_length", 0),
                capabilities(model),
                costs,
                limits(model));
    }

    /** The names of quantizations, at their {@code general.file_type}. A dash stands for a number that is not in use. */
    public static List<String> fileTypes() {
        return FILE_TYPES;
    }

    public static SplitLimits limits(Gguf model) {
        return new SplitLimits(PipelineCut.limits(model), TensorCut.limits(model));
    }

    public static boolean isEmbedding(Gguf model) {
        return model.integer("pooling_type", 0) > 0 || model.integer("attention.causal", 1) == 0;
    }

    static int vocabularySize(Gguf model) {
        return model.tensor(Cut.EMBEDDINGS).map(table -> (int) table.size(1)).orElse(0);
    }

    /** The residual streams that run through the layers side by side, with any earlier blocks' inputs. */
    static int streams(Gguf model) {
        int blockSize = mixedBlockSize(model);
        return blockSize > 0
                ? 1 + Math.ceilDiv(model.layerCount(), blockSize)
                : Math.max(1, model.integer("hyper_connection.count", 1));
    }

    /** The layers in a block, if each layer mixes in the inputs of all earlier blocks, or else 0. */
    static int mixedBlockSize(Gguf model) {
        return model.integer("attn_res.block_size", 0);
    }

    static int keyLength(Gguf model, int layer) {
        return model.integer(
                "attention.key_length",
                model.integer("embedding_length", 0) / Math.max(1, model.inLayer("attention.head_count", layer, 1)));
    }

    private static List<String> capabilities(Gguf model) {
        if (model.isProjector()) {
            return Stream.concat(
                            Stream.of("projector"),
                            Stream.of("vision", "audio")
                                    .filter(sense -> model.integer("has_" + sense + "_encoder", 0) != 0))
                    .toList();
        }
        if (model.isAdapter() || isEmbedding(model)) {
            return List.of(
                    model.isAdapter()
                            ? "adapter"
                            : model.integer("pooling_type", 0) == RANK_POOLING ? "rerank" : "embedding");
        }
        String template = model.text("tokenizer.chat_template");
        return template.contains("think") || template.contains("reasoning")
                ? List.of("text", "tools", "thinking")
                : List.of("text", "tools");
    }

    private static String quantization(Gguf model) {
        GgufValue given = model.metadata().get("general.file_type");
        int type = given == null || given.count() != 1 ? -1 : (int) given.number(0);
        if (type >= 0 && type < FILE_TYPES.size() && !FILE_TYPES.get(type).equals("-")) {
            return FILE_TYPES.get(type);
        }
        return model.tensors().stream()
                .max(Comparator.comparingLong(TensorInfo::bytes))
                .map(tensor -> tensor.type().name())
                .orElse("");
    }

    public static ModelCosts costs(Gguf model) {
        Map<Integer, List<TensorInfo>> byLayer =
                model.tensors().stream().collect(Collectors.groupingBy(TensorInfo::layer));
        List<ModelCosts.Layer> layers = IntStream.range(0, model.isAdapter() ? 0 : model.layerCount())
                .mapToObj(layer -> LayerCosts.of(model, layer, byLayer.getOrDefault(layer, List.of())))
                .toList();
        long outside = byLayer.getOrDefault(-1, List.of()).stream()
                .filter(tensor -> !LayerCosts.isCountedInALayer(model, tensor))
                .mapToLong(TensorInfo::bytes)
                .sum();
        Optional<TensorInfo> output = model.tensor(Cut.OUTPUT);
        Optional<TensorInfo> head = output.or(() -> model.tensor(Cut.EMBEDDINGS));
        long outputBytes = head.map(TensorInfo::bytes).orElse(0L);

        return new ModelCosts(
                layers,
                output.isEmpty() ? outside : outside - outputBytes,
                outputBytes,
                output.isEmpty(),
                model.inLayer("attention.head_count", 0, 0),
                StepCosts.widestActivation(model),
                layerTypes(model),
                head.map(table -> table.type().name()).orElse(""),
                StepCosts.extras(model));
    }

    private static Map<String, Double> layerTypes(Gguf model) {
        Map<String, Long> bytes = model.tensors().stream()
                .filter(tensor -> tensor.layer() >= 0)
                .collect(Collectors.toMap(
                        tensor -> tensor.type().name(),
                        tensor -> LayerCosts.isExperts(tensor)
                                ? LayerCosts.activePart(model, tensor.bytes())
                                : tensor.bytes(),
                        Long::sum));
        double total = (double)
                Math.max(1, bytes.values().stream().mapToLong(Long::longValue).sum());
        return bytes.entrySet().stream()
                .collect(Collectors.toUnmodifiableMap(Map.Entry::getKey, type -> (double) type.getValue() / total));
    }
}
