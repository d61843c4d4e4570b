package dev.caravan.worker.compute;

import dev.caravan.shared.gguf.Gguf;
import dev.caravan.shared.gguf.RandomModel;
import dev.caravan.shared.gguf.TensorInfo;
import dev.caravan.shared.model.Shard;
import dev.caravan.shared.model.SplitLimits;
import dev.caravan.shared.split.ModelCards;
import dev.caravan.worker.proof.SplitRun;
import dev.caravan.worker.proof.TinyModels;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Objects;
import java.util.TreeMap;

/**
 * Not a test: counts which of the models of llama.cpp's own architecture test split, and compares each split with the
 * uncut model. Its arguments are the files that {@code worker/src/test/scripts/generate-architectures} writes.
 */
final class ArchitectureCensus {
    /** These models are shallow, and magnify rounding little. */
    private static final double ROUNDING = 2e-5;

    private ArchitectureCensus() {}

    public static void main(String[] files) throws IOException {
        Path folder = Files.createTempDirectory("census");
        Map<String, Integer> counts = new TreeMap<>();
        for (String file : files) {
            System.out.print(Path.of(file).getFileName() + ":");
            Gguf header = Gguf.open(Path.of(file));
            Map<String, List<Shard>> splits = splitsOf(header);
            if (!splits.isEmpty()) {
                Path model = redrawn(header, folder.resolve("model.gguf"));
                float[] uncut = SplitRun.uncut(model);
                for (Map.Entry<String, List<Shard>> split : splits.entrySet()) {
                    double error = SplitRun.error(uncut, SplitRun.logits(model, split.getValue(), folder));
                    String verdict = split.getKey() + (error < ROUNDING ? "" : " WRONG");
                    counts.merge(verdict, 1, Integer::sum);
                    System.out.printf(Locale.ROOT, " %s %.0e;", verdict, error);
                }
                Files.delete(model);
            }
            System.out.println();
        }
        Files.delete(folder);
        System.out.printf("Of %d models: %s%n", files.length, counts);
    }

    private static Map<String, List<Shard>> splitsOf(Gguf header) {
        SplitLimits limits = ModelCards.limits(header);
        Map<String, List<Shard>> splits = new TreeMap<>();
        List<List<Integer>> bounds = SplitProof.stageBounds(limits.pipeline(), header.layerCount());
        if (bounds.isEmpty()) {
            System.out.printf(
                    " no pipeline (%s);",
                    Objects.requireNonNullElse(limits.pipeline().refusal(), "no cut"));
        } else {
            splits.put("pipeline", TinyModels.stages(bounds.getLast()));
        }
        if (limits.tensor().refusal() == null) {
            splits.put("tensor", TinyModels.ranks(List.of(2, 1)));
        } else {
            System.out.printf(" no tensor (%s);", limits.tensor().refusal());
        }
        return splits;
    }

    /**
     * That test's weights are so small that a layer barely moves the logits, and a wrong split would pass. All experts and
     * keys are used, since rounding would tip a near tie.
     */
    private static Path redrawn(Gguf header, Path file) throws IOException {
        RandomModel model = new RandomModel(header.architecture());
        header.metadata().forEach(model::put);
        model.set("expert_used_count", header.integer("expert_count", 0)).set("attention.indexer.top_k", 256);
        for (TensorInfo tensor : header.tensors()) {
            model.tensor(
                    tensor.name(),
                    tensor.type(),
                    tensor.shape().stream().mapToLong(Long::longValue).toArray());
        }
        return model.write(file, 1);
    }
}
