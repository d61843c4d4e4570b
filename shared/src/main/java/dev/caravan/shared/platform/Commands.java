package dev.caravan.shared.platform;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.IOException;
import java.util.Optional;

/** Starts the system's own commands. */
interface Commands {
    Commands ON_PATH = command -> new ProcessBuilder(command)
            .redirectError(ProcessBuilder.Redirect.DISCARD)
            .start();

    Process start(String... command) throws IOException;

    /** What a quick command prints, or nothing if it fails. */
    default Optional<String> output(String... command) {
        try {
            Process process = start(command);
            String text = new String(process.getInputStream().readAllBytes(), UTF_8).strip();
            return process.onExit().join().exitValue() == 0 && !text.isEmpty() ? Optional.of(text) : Optional.empty();
        } catch (IOException absent) {
            return Optional.empty();
        }
    }
}
