package dev.caravan.worker.guess;

import dev.caravan.shared.gguf.GgmlType;
import dev.caravan.shared.gguf.Gguf;
import dev.caravan.shared.gguf.GgufValue;
import dev.caravan.shared.gguf.RandomModel;
import dev.caravan.shared.gguf.TensorInfo;
import dev.caravan.worker.proof.GeneratedModels;
import dev.caravan.worker.proof.TinyModels;
import java.io.IOException;
import java.nio.file.Path;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.function.Function;
import java.util.stream.DoubleStream;
import java.util.stream.IntStream;
import java.util.stream.Stream;

/** Tiny models of 12 layers and a prediction layer, which is put together from the tensors of ordinary ones. */
public final class PredictingModels {
    private static final int LAYERS = 12;
    private static final int WIDTH = 64;

    private PredictingModels() {}

    public static Path write(Path folder, String architecture) throws IOException {
        boolean partialLayers = architecture.startsWith("nemotron");
        Gguf plain = Gguf.open(
                partialLayers
                        ? GeneratedModels.write(folder, architecture, LAYERS, model -> model.set("moe_latent_size", 0))
                        : TinyModels.writeForProof(folder, architecture, LAYERS));
        // The layers whose tensors it takes: one with attention and experts, or one with each.
        List<Integer> patterns = partialLayers
                ? List.of(3, 1)
                : List.of(Map.of("deepseek4", 4, "glm-dsa", 10, "mimo2", 1).getOrDefault(architecture, LAYERS - 1));
        RandomModel model = new RandomModel(architecture);
        plain.metadata()
                .forEach((key, value) -> model.put(
                        key,
                        value.isArray() && value.count() == LAYERS && !listsOnlyMainLayers(architecture, key)
                                ? withOneMore(value, patterns)
                                : value));
        model.set("block_count", LAYERS + 1).set("nextn_predict_layers", 1);
        Map<String, TensorInfo> tensors = new LinkedHashMap<>();
        plain.tensors().forEach(tensor -> tensors.put(tensor.name(), tensor));
        plain.tensors().stream()
                .filter(tensor -> patterns.contains(tensor.layer())
                        && !tensor.role().contains("latent")
                        && !(architecture.equals("deepseek4") && tensor.role().matches(".*(compress|indexer).*")))
                .map(tensor -> tensor.inLayer(LAYERS))
                .forEach(tensor -> tensors.put(tensor.name(), tensor));
        tensors.values()
                .forEach(tensor -> model.tensor(
                        tensor.name(),
                        tensor.type(),
                        tensor.shape().stream().mapToLong(Long::longValue).toArray()));
        model.tensor("blk.12.nextn.eh_proj.weight", GgmlType.F32, 2 * WIDTH, WIDTH);
        Stream.of(
                        "nextn.enorm",
                        "nextn.hnorm",
                        architecture.equals("bailingmoe3") ? "layer_output_norm" : "nextn.shared_head_norm",
                        partialLayers ? "post_attention_norm" : null)
                .filter(Objects::nonNull)
                .forEach(norm -> model.tensor("blk.12." + norm + ".weight", GgmlType.F32, WIDTH));
        return model.write(folder.resolve("predicting.gguf"), LAYERS);
    }

    private static boolean listsOnlyMainLayers(String architecture, String key) {
        return key.endsWith("sliding_window_pattern") && architecture.matches("cohere2moe|mimo2");
    }

    private static List<Object> withOneMore(GgufValue list, List<Integer> patterns) {
        double last = patterns.stream().mapToDouble(list::number).max().orElseThrow();
        Function<Object, Boolean> holds = item -> list.slice(0, 1)
                .encoded()
                .startsWith(GgufValue.of(List.of(item)).encoded().substring(0, Integer.BYTES));
        return DoubleStream.concat(IntStream.range(0, LAYERS).mapToDouble(list::number), DoubleStream.of(last))
                .mapToObj(number -> holds.apply(true)
                        ? (Object) (number != 0)
                        : holds.apply(0f) ? (Object) (float) number : (Object) (int) number)
                .toList();
    }
}
