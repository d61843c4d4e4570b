package dev.caravan.deploy.cluster;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import java.nio.file.Path;
import java.util.Map;

/** Runs a command as a user's shell would. */
final class Cli {
    private Cli() {}

    /** Returns all that it printed, once it has ended with that code. */
    static String run(int exitCode, Path home, Map<String, String> environment, String... arguments) throws Exception {
        ProcessBuilder builder =
                TestNode.isolated(TestNode.caravan(arguments), home).redirectErrorStream(true);
        builder.environment().putAll(environment);
        Process process = builder.start();
        process.getOutputStream().close();
        String output = new String(process.getInputStream().readAllBytes(), UTF_8);
        assertThat(process.waitFor()).as(output).isEqualTo(exitCode);
        return output;
    }

    static String status(TestNode node) throws Exception {
        return run(0, node.home, Map.of(), "status", "--url", node.url());
    }
}
