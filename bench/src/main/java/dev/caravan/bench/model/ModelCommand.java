package dev.caravan.bench.model;

import static java.nio.charset.StandardCharsets.UTF_8;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.gguf.Gguf;
import dev.caravan.shared.gguf.RandomModel;
import dev.caravan.shared.size.ByteSizes;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Objects;
import java.util.concurrent.Callable;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine;

/** Writes a model to measure with. */
@CommandLine.Command(
        name = "model",
        description = "Writes a model with random weights, in Q4_K_M for most shapes.",
        footer = {"", "Example:", "  caravan bench model --shape 1B ~/.caravan/models/random-1b.gguf"})
public final class ModelCommand implements Callable<Integer> {
    @CommandLine.Option(
            names = "--shape",
            paramLabel = "NAME",
            description = "1B (default), 8B, small, small-hybrid, one-layer, quick or tiny.")
    String shape = "1B";

    @CommandLine.Option(
            names = "--vocabulary",
            paramLabel = "FILE",
            description = "A GGUF file whose tokenizer it takes.")
    @Nullable
    Path vocabulary;

    @CommandLine.Option(names = "--chat-template", paramLabel = "FILE", description = "A Jinja template, in UTF-8.")
    @Nullable
    Path template;

    @CommandLine.Parameters(paramLabel = "FILE")
    Path file = Path.of("");

    @Override
    public Integer call() throws IOException {
        if (Files.exists(file)) {
            throw new CaravanException(Failure.CONFLICT, file + " exists already.");
        }
        Stream.of(vocabulary, template)
                .filter(given -> given != null && !Files.isRegularFile(given))
                .forEach(given -> {
                    throw new CaravanException(Failure.NOT_FOUND, given + " is not a file.");
                });
        ModelShape named = ModelShape.named(shape);
        RandomModel model = vocabulary == null ? named.model() : named.modelWithTokenizerOf(Gguf.open(vocabulary));
        if (template != null) {
            model.put(
                    "tokenizer.chat_template",
                    new String(Files.readAllBytes(template), UTF_8).replaceFirst("^\uFEFF", ""));
        }
        Files.createDirectories(Objects.requireNonNull(file.toAbsolutePath().getParent()));
        Path unfinished = file.resolveSibling(file.getFileName() + ".partial");
        model.write(unfinished, 1);
        if (named == ModelShape.QUICK) {
            PlainWords.favourIn(unfinished);
        }
        Files.move(unfinished, file);
        System.out.printf("Wrote %s, %s.%n", file, ByteSizes.format(Files.size(file)));
        return 0;
    }
}
