package dev.caravan.worker.compute;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.nio.file.Path;
import java.util.stream.Stream;

/** Runs the checkout's download scripts. */
public final class Scripts {
    private Scripts() {}

    /** Returns the path that the script prints. */
    public static String run(String script, String... arguments) throws IOException, InterruptedException {
        Path file = Path.of(System.getProperty("caravan.root"), "deploy", "scripts", script);
        Process process = new ProcessBuilder(Stream.concat(Stream.of(file.toString()), Stream.of(arguments))
                        .toList())
                .redirectErrorStream(true)
                .start();
        String output = new String(process.getInputStream().readAllBytes(), UTF_8).strip();
        assertThat(process.waitFor()).as(output).isZero();
        return output.lines().toList().getLast();
    }
}
