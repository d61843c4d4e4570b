package dev.caravan.bench.model;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.gguf.Gguf;
import dev.caravan.shared.gguf.GgufLayout;
import dev.caravan.shared.gguf.GgufValue;
import dev.caravan.shared.gguf.TensorInfo;
import dev.caravan.shared.size.ByteSizes;
import dev.caravan.shared.split.ShardCutter;
import dev.caravan.shared.split.ShardPlan;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.Callable;
import java.util.regex.Pattern;
import java.util.stream.IntStream;
import picocli.CommandLine;

/** Makes a model dearer without changing its logits, so that a copy of the original can be its draft. */
@CommandLine.Command(
        name = "pad",
        description = "Writes a llama model with more layers, which cost as much as its own and change nothing.",
        footer = {"", "Example:", "  caravan bench pad small.gguf padded.gguf --layers 240"})
public final class PadCommand implements Callable<Integer> {
    private static final int MOST_LAYERS = 512;
    /** All that a layer adds to the residual goes through these. */
    private static final Pattern SILENCED = Pattern.compile("(attn_output|ffn_down)\\..*");

    @CommandLine.Parameters(index = "0", paramLabel = "IN")
    Path source = Path.of("");

    @CommandLine.Parameters(index = "1", paramLabel = "OUT")
    Path target = Path.of("");

    @CommandLine.Option(names = "--layers", paramLabel = "N", description = "Default: 240.")
    int layers = 240;

    @Override
    public Integer call() throws IOException {
        if (Files.exists(target)) {
            throw new CaravanException(Failure.CONFLICT, target + " exists already.");
        }
        Gguf model = Gguf.open(source);
        if (!model.architecture().equals("llama")
                || model.integer("expert_count", 0) > 0
                || layers < model.layerCount()
                || layers > MOST_LAYERS) {
            throw new CaravanException(
                    Failure.INVALID_REQUEST,
                    "Only a dense llama model can be padded, from its own number of layers up to %d."
                            .formatted(MOST_LAYERS));
        }
        Path unfinished = target.resolveSibling(target.getFileName() + ".partial");
        Files.move(ShardCutter.write(plan(model), Gguf.filesOf(source), unfinished), target);
        System.out.printf("Wrote %s, %s.%n", target, ByteSizes.format(Files.size(target)));
        return 0;
    }

    private ShardPlan.CutFile plan(Gguf model) {
        Map<String, GgufValue> metadata = new LinkedHashMap<>(model.metadata());
        metadata.keySet().removeIf(key -> key.startsWith("split.") || key.equals("general.alignment"));
        metadata.put("llama.block_count", GgufValue.of(layers));
        List<TensorInfo> tensors = new ArrayList<>(model.tensors());
        IntStream.range(model.layerCount(), layers)
                .forEach(layer -> model.tensors().stream()
                        .filter(tensor -> tensor.layer() == layer % model.layerCount())
                        .forEach(tensor -> tensors.add(tensor.inLayer(layer))));
        GgufLayout layout = GgufLayout.of(metadata, tensors);
        List<ShardPlan.Copy> copies = new ArrayList<>();
        for (int i = 0; i < tensors.size(); i++) {
            TensorInfo tensor = tensors.get(i);
            if (tensor.layer() < model.layerCount()
                    || !SILENCED.matcher(tensor.role()).matches()) {
                copies.add(new ShardPlan.Copy(
                        tensor.part(),
                        tensor.offset(),
                        tensor.bytes(),
                        tensor.bytes(),
                        1,
                        layout.tensors().get(i).offset()));
            }
        }
        return new ShardPlan.CutFile(layout.header(), layout.fileBytes(), copies);
    }
}
