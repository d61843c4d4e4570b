package dev.caravan.deploy.commands;

import dev.caravan.deploy.client.Terminal;
import dev.caravan.shared.size.ByteSizes;
import dev.caravan.worker.quantize.Quantizer;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.concurrent.Callable;
import picocli.CommandLine;

/** Quantizes a model file. */
@CommandLine.Command(
        name = "quantize",
        description = "Writes a copy of a GGUF file in another quantization. It needs no node.",
        footer = {"", "Example:", "  caravan quantize model-f16.gguf ~/.caravan/models/model-q4.gguf Q4_K_M"})
public final class QuantizeCommand implements Callable<Integer> {
    @CommandLine.Parameters(index = "0", paramLabel = "IN", description = "A model, or the first of its parts.")
    Path source = Path.of("");

    @CommandLine.Parameters(index = "1", paramLabel = "OUT")
    Path target = Path.of("");

    @CommandLine.Parameters(index = "2", paramLabel = "TYPE", description = "Such as Q4_0, Q4_K_M or Q8_0.")
    String type = "";

    @Override
    public Integer call() throws IOException {
        String clearLine = Terminal.isInteractive() ? "\r\033[K" : "";
        try {
            Quantizer.quantize(
                    source,
                    target,
                    type,
                    bytes -> System.err.print(
                            clearLine.isEmpty() ? "" : clearLine + ByteSizes.format(bytes) + " written"));
        } finally {
            System.err.print(clearLine);
        }
        System.out.printf("Wrote %s, %s.%n", target, ByteSizes.format(Files.size(target)));
        return 0;
    }
}
