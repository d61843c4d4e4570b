package dev.caravan.worker.quantize;

import com.fasterxml.jackson.databind.ObjectMapper;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.gguf.Gguf;
import dev.caravan.shared.split.ModelCards;
import dev.caravan.worker.supervise.ChildRun;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.LinkOption;
import java.nio.file.Path;
import java.util.List;
import java.util.Locale;
import java.util.Objects;
import java.util.Set;
import java.util.function.LongConsumer;

/** Writes a copy of a model in another quantization. The copy appears only once it is whole. */
public final class Quantizer {
    private static final ObjectMapper JSON = new ObjectMapper();
    /** llama.cpp's own tool takes these for their medium mixes. */
    private static final Set<String> SHORT_NAMES = Set.of("Q3_K", "Q4_K", "Q5_K");

    private Quantizer() {}

    /** {@code progress} is told how many bytes have been written. */
    public static void quantize(Path source, Path target, String type, LongConsumer progress) throws IOException {
        int number = numberOf(type);
        require(Files.isRegularFile(source), "There is no file " + source + ".");
        require(!Files.exists(target, LinkOption.NOFOLLOW_LINKS), target + " exists already.");
        require(Gguf.open(source).layerCount() > 0, source + " is not a language model.");
        Path folder = Files.createDirectories(
                Objects.requireNonNull(target.toAbsolutePath().getParent()));
        Path unfinished = folder.resolve("." + target.getFileName() + ".partial");
        unfinished.toFile().deleteOnExit();
        try {
            ChildRun.End end = ChildRun.run(
                    QuantizeMain.class.getName(),
                    List.of(source.toString(), unfinished.toString(), Integer.toString(number)),
                    line -> progress.accept(JSON.readTree(line).path("written").asLong()));
            if (end.exitCode() != 0) {
                throw new CaravanException(
                        Failure.INTERNAL, "Could not write %s. The quantizer %s".formatted(target, end.explanation()));
            }
            Files.move(unfinished, target);
        } finally {
            Files.deleteIfExists(unfinished);
        }
    }

    private static int numberOf(String type) {
        String name = type.strip().toUpperCase(Locale.ROOT);
        List<String> known = ModelCards.fileTypes().stream()
                .filter(other -> !other.equals("-"))
                .toList();
        String full = SHORT_NAMES.contains(name) ? name + "_M" : name;
        require(
                known.contains(full),
                "'%s' is not a quantization. These are: %s.".formatted(type, String.join(", ", known)));
        return ModelCards.fileTypes().indexOf(full);
    }

    private static void require(boolean condition, String problem) {
        if (!condition) {
            throw new CaravanException(Failure.INVALID_REQUEST, problem);
        }
    }
}
