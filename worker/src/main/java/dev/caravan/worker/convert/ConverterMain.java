package dev.caravan.worker.convert;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.generation.MediaFormat;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Optional;

/** The process that reads one PDF or sound, so that no file can stall a node or take its memory. */
final class ConverterMain {
    /** The output then holds the reason. */
    static final int REFUSED = 65;

    private ConverterMain() {}

    static boolean reads(MediaFormat format) {
        return format == MediaFormat.PDF || SoundDecoder.reads(format);
    }

    /** Takes the format, the input and the output. */
    public static void main(String[] args) throws IOException {
        System.setProperty("java.awt.headless", "true");
        // Nobody reads it, and some decoders print there.
        System.setOut(System.err);
        Path output = Path.of(args[2]);
        Optional<String> problem = convert(MediaFormat.valueOf(args[0]), Files.readAllBytes(Path.of(args[1])), output);
        if (problem.isPresent()) {
            Files.writeString(output, problem.get());
        }
        System.exit(problem.isPresent() ? REFUSED : 0);
    }

    /** Gives the problem, if there is one, as the rest of a sentence about the file. */
    static Optional<String> convert(MediaFormat format, byte[] file, Path output) {
        try {
            if (format == MediaFormat.PDF) {
                PdfText.write(file, output);
            } else {
                PlainSound.write(SoundDecoder.open(format, file), output);
            }
            return Optional.empty();
        } catch (CaravanException refusal) {
            return Optional.of(refusal.getMessage());
        } catch (IOException | RuntimeException | StackOverflowError e) {
            return Optional.of(
                    format == MediaFormat.PDF
                            ? "is a damaged PDF file"
                            : "is a damaged %s file, or of a kind that Caravan cannot decode by itself"
                                    .formatted(format));
        }
    }
}
