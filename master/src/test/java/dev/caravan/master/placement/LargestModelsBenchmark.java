package dev.caravan.master.placement;

import dev.caravan.shared.gguf.Gguf;
import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.placement.Preview;
import dev.caravan.shared.split.ModelCards;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Locale;

/** Not a test: prints how the largest models are placed on Macs, and how long that takes from the file on. */
final class LargestModelsBenchmark {
    private LargestModelsBenchmark() {}

    public static void main(String[] args) throws IOException {
        Path folder = Files.createTempDirectory("largest");
        System.out.println(
                "| Model | File | Fewest Macs of 128, 256, 512 GB | Most ranks | Header | Slowest placement |");
        for (PublishedShapes shapes : PublishedShapes.values()) {
            Path file = shapes.write(folder);
            long start = System.nanoTime();
            ModelCard card = ModelCards.describe(new ModelId("model"), "", Gguf.open(file));
            long reading = System.nanoTime() - start;
            long slowest = 0;
            List<String> fewest = new ArrayList<>();
            for (Macs macs : Macs.CLUSTERS) {
                start = System.nanoTime();
                List<Preview.Possible> placements = macs.placementsOf(card);
                slowest = Math.max(slowest, System.nanoTime() - start);
                if (macs.gigabytes().size() == 8) {
                    fewest.add(
                            placements.isEmpty()
                                    ? "over 8"
                                    : String.valueOf(placements.getFirst().nodeCount()));
                }
            }
            System.out.printf(
                    Locale.ROOT,
                    "| %s | %.0f GB | %s | %d | %.0f ms | %.0f ms |%n",
                    shapes,
                    (double) card.storageBytes() / 1e9,
                    String.join(", ", fewest),
                    card.splitLimits().tensor().maxRanks(),
                    (double) reading / 1e6,
                    (double) slowest / 1e6);
            Files.delete(file);
        }
        Files.delete(folder);
    }
}
