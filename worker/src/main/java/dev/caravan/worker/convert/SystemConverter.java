package dev.caravan.worker.convert;

import dev.caravan.shared.generation.MediaFormat;
import dev.caravan.shared.port.FileConverter;
import dev.caravan.shared.process.Watchdog;
import java.io.File;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Locale;
import java.util.Objects;
import java.util.Optional;
import java.util.Set;
import java.util.stream.Stream;

/** A converter that a machine may have. It is given one file under a name of Caravan's, and nothing else of a request. */
enum SystemConverter {
    FFMPEG("ffmpeg"),
    AFCONVERT("afconvert"),
    SIPS("sips"),
    /** Most versions of ffmpeg would give one tile of a phone's photo, with no error. */
    HEIF_CONVERT("heif-convert");

    /** A service is started with a short PATH. */
    static final String USUAL_FOLDERS = ":/usr/bin:/usr/local/bin:/opt/homebrew/bin";

    /** In KiB. A system that cannot set the limit goes without. */
    private static final String WITHIN_MEMORY = "ulimit -c 0; ulimit -d 1048576 2>/dev/null; exec \"$@\"";

    private final String program;

    SystemConverter(String program) {
        this.program = program;
    }

    static List<SystemConverter> of(MediaFormat format) {
        return format.isSound()
                ? List.of(FFMPEG, AFCONVERT)
                : format == MediaFormat.PDF ? List.of() : List.of(SIPS, HEIF_CONVERT);
    }

    static String adviceFor(MediaFormat format) {
        return format.isSound()
                ? "To have it read, install ffmpeg on the node that takes the request."
                : "Send it as JPEG, or install heif-convert on the node that takes the request. On Debian and Ubuntu it is in libheif-examples.";
    }

    Optional<Path> findIn(String searchPath) {
        return Stream.of(searchPath.split(File.pathSeparator, -1))
                .map(folder -> Path.of(folder, program))
                .filter(file -> file.isAbsolute() && Files.isExecutable(file))
                .findFirst();
    }

    Process start(Path executable, MediaFormat format, Path input, Path output) throws IOException {
        List<String> command =
                new ArrayList<>(List.of("/bin/sh", "-c", WITHIN_MEMORY, "caravan", executable.toString()));
        command.addAll(List.of(arguments(format)
                .formatted(input.getFileName(), output.getFileName())
                .split(" ", -1)));
        ProcessBuilder builder = new ProcessBuilder(command)
                .directory(Objects.requireNonNull(input.getParent()).toFile())
                .redirectOutput(ProcessBuilder.Redirect.DISCARD);
        builder.environment().keySet().retainAll(Set.of("PATH", "HOME", "LD_LIBRARY_PATH"));
        Process process = builder.start();
        Watchdog.watch(process.toHandle());
        return process;
    }

    /** With places for the input and the output. */
    private String arguments(MediaFormat format) {
        return switch (this) {
            // Left to guess the format, it would follow a playlist to other files and to the network.
            case FFMPEG ->
                "-nostdin -v error -threads 1 -protocol_whitelist file -f " + demuxerOf(format)
                        + " -i %s -vn -map_metadata -1 -ac 1 -ar " + FileConverter.SAMPLE_RATE + " -c:a pcm_s16le %s";
            case AFCONVERT -> "-f WAVE -d LEI16@" + FileConverter.SAMPLE_RATE + " -c 1 --mix %s %s";
            case SIPS -> "-s format jpeg -Z 4096 %s --out %s";
            case HEIF_CONVERT -> "-q 90 %s %s";
        };
    }

    private static String demuxerOf(MediaFormat format) {
        return switch (format) {
            case MP2 -> "mp3";
            case WEBM -> "matroska";
            case MP4 -> "mov";
            default -> format.name().toLowerCase(Locale.ROOT);
        };
    }
}
