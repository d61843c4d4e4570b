package dev.caravan.worker.convert;

import com.google.protobuf.ByteString;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.generation.MediaFormat;
import dev.caravan.shared.port.FileConverter;
import dev.caravan.worker.supervise.ChildJvm;
import dev.caravan.worker.supervise.OutputTail;
import dev.caravan.worker.supervise.Scratch;
import java.io.BufferedInputStream;
import java.io.IOException;
import java.io.InputStream;
import java.io.InterruptedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.Locale;
import java.util.Optional;
import java.util.concurrent.Semaphore;
import java.util.concurrent.TimeUnit;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** Tries Caravan's own decoders on a file, and then the programs that the machine has. */
public final class Converters implements FileConverter {
    private static final int HEAP_MEBIBYTES = 384;
    private static final int OUT_OF_MEMORY = 3;
    private static final Duration LONGEST_QUEUE = Duration.ofMinutes(2);
    private static final Duration POLL = Duration.ofMillis(20);

    /** A long recording takes minutes, which documents and pictures must not wait for. */
    private record Lane(Semaphore places, Duration longest) {}

    private final Lane sounds;
    private final Lane others;
    private final String searchPath;

    public Converters() {
        this(System.getenv().getOrDefault("PATH", "") + SystemConverter.USUAL_FOLDERS, Duration.ofMinutes(1));
    }

    Converters(String searchPath, Duration longest) {
        this.searchPath = searchPath;
        this.others = new Lane(new Semaphore(2, true), longest);
        this.sounds = new Lane(new Semaphore(2, true), longest.multipliedBy(10));
    }

    @Override
    public InputStream convert(ByteString file, MediaFormat format, long maxBytes) throws IOException {
        Lane lane = format.isSound() ? sounds : others;
        try {
            if (!lane.places.tryAcquire(LONGEST_QUEUE.toSeconds(), TimeUnit.SECONDS)) {
                throw new CaravanException(Failure.OVERLOADED, "must wait: this node is converting too many files.");
            }
            try (Job job = new Job(file, format, maxBytes, lane.longest)) {
                return job.run();
            } finally {
                lane.places.release();
            }
        } catch (InterruptedException e) {
            Thread.currentThread().interrupt();
            throw new InterruptedIOException();
        }
    }

    /** One file, in a private folder that goes as soon as the result is open. */
    private final class Job implements AutoCloseable {
        private final ByteString file;
        private final MediaFormat format;
        private final long maxBytes;
        private final Duration longest;
        private final long startedAt = System.nanoTime();
        private final Path folder = Files.createTempDirectory("caravan-convert");
        private final Path input;
        private final Path output;

        Job(ByteString file, MediaFormat format, long maxBytes, Duration longest) throws IOException {
            this.file = file;
            this.format = format;
            this.maxBytes = maxBytes;
            this.longest = longest;
            this.input = folder.resolve("in." + format.name().toLowerCase(Locale.ROOT));
            this.output =
                    folder.resolve(format.isSound() ? "out.wav" : format == MediaFormat.PDF ? "out.txt" : "out.jpg");
        }

        InputStream run() throws IOException, InterruptedException {
            Files.copy(file.newInput(), input);
            String problem = ConverterMain.reads(format) ? convertInJava() : "is in the format " + format;
            List<SystemConverter> programs = SystemConverter.of(format);
            boolean tried = false;
            for (SystemConverter program : programs) {
                Optional<Path> found = problem == null ? Optional.empty() : program.findIn(searchPath);
                if (found.isPresent()) {
                    tried = true;
                    problem = convertWith(program, found.get());
                }
            }
            if (problem != null) {
                throw refusal(
                        tried || programs.isEmpty() ? problem : problem + ". " + SystemConverter.adviceFor(format));
            }
            return new BufferedInputStream(Files.newInputStream(results().getFirst()));
        }

        /** Returns what went wrong, if anything did. */
        private @Nullable String convertInJava() throws IOException, InterruptedException {
            Process child = ChildJvm.startSmall(
                    HEAP_MEBIBYTES, ConverterMain.class.getName(), format.name(), input.toString(), output.toString());
            int code = await(child, new OutputTail());
            if (code == 0) {
                return null;
            }
            return code == ConverterMain.REFUSED
                    ? Files.readString(output)
                    : code == OUT_OF_MEMORY
                            ? "needs more than the limit of %d MiB of memory to read".formatted(HEAP_MEBIBYTES)
                            : "could not be read: its decoder ended with code " + code;
        }

        private @Nullable String convertWith(SystemConverter program, Path executable)
                throws IOException, InterruptedException {
            for (Path earlier : results()) {
                Files.delete(earlier);
            }
            OutputTail said = new OutputTail();
            int code = await(program.start(executable, format, input, output), said);
            return code == 0 && !results().isEmpty()
                    ? null
                    : "is a damaged %s file, or holds nothing that %s can read. It %s"
                            .formatted(format, executable.getFileName(), said.explain(code));
        }

        private int await(Process process, OutputTail said) throws IOException, InterruptedException {
            try {
                process.getOutputStream().close();
                Thread reader = said.follow(process.getErrorStream());
                for (boolean ended = false; !ended; ) {
                    ended = process.waitFor(POLL);
                    checkLimits();
                }
                var _ = reader.join(Duration.ofSeconds(1));
                return process.exitValue();
            } finally {
                process.destroyForcibly().waitFor();
            }
        }

        private void checkLimits() throws IOException {
            if (results().stream().mapToLong(result -> result.toFile().length()).sum() > maxBytes) {
                throw refusal(
                        format.isSound()
                                ? "is longer than the limit of %d minutes"
                                        .formatted(maxBytes / Short.BYTES / SAMPLE_RATE / 60)
                                : "holds more than the limit of %d MiB once it is read".formatted(maxBytes >> 20));
            }
            if (System.nanoTime() - startedAt > longest.toNanos()) {
                throw refusal("takes more than the limit of %d s to read".formatted(longest.toSeconds()));
            }
        }

        /** Of a file with several pictures, a program numbers each. */
        private List<Path> results() throws IOException {
            try (Stream<Path> files = Files.list(folder)) {
                return files.filter(other -> !other.equals(input)).sorted().toList();
            }
        }

        @Override
        public void close() throws IOException {
            Scratch.delete(folder);
        }
    }

    private static CaravanException refusal(String problem) {
        return new CaravanException(Failure.INVALID_REQUEST, problem.endsWith(".") ? problem : problem + ".");
    }
}
