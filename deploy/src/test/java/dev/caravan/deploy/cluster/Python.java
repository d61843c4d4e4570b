package dev.caravan.deploy.cluster;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.nio.file.Path;
import java.util.Map;
import java.util.stream.Stream;

/** Runs Python with the pinned clients. */
final class Python {
    private static String packages;

    private Python() {}

    static String script(String pathInProject) {
        return Path.of(System.getProperty("caravan.root"), pathInProject).toString();
    }

    static synchronized String packages() throws IOException, InterruptedException {
        if (packages == null) {
            packages = output(new ProcessBuilder(script("deploy/scripts/fetch-test-inputs")))
                    .lines()
                    .toList()
                    .getLast();
        }
        return packages;
    }

    /** The interpreter itself, since a version manager's stand-in needs its user's own home. */
    static String interpreter() throws IOException, InterruptedException {
        return output(new ProcessBuilder("python3", "-c", "import sys; print(sys.executable)"))
                .strip();
    }

    static ProcessBuilder command(String pathInProject, String... arguments) throws IOException, InterruptedException {
        ProcessBuilder python =
                new ProcessBuilder(Stream.concat(Stream.of("python3", script(pathInProject)), Stream.of(arguments))
                        .toList());
        python.environment().putAll(Map.of("PYTHONPATH", packages(), "NO_PROXY", "*", "CARAVAN_API_KEY", "dummy"));
        // The packages are installed uncompiled, since most of them is never imported.
        python.environment().remove("PYTHONDONTWRITEBYTECODE");
        return python;
    }

    static String run(String pathInProject, String... arguments) throws IOException, InterruptedException {
        return output(command(pathInProject, arguments));
    }

    private static String output(ProcessBuilder builder) throws IOException, InterruptedException {
        Process process = builder.redirectErrorStream(true).start();
        String output = new String(process.getInputStream().readAllBytes(), UTF_8);
        assertThat(process.waitFor()).as(output).isZero();
        return output;
    }
}
