package dev.caravan.worker.compute;

import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.concurrent.TimeUnit;

/** A child JVM on other native libraries, since a process loads llama.cpp once. */
record Fork(int exitCode, String output) {
    private static final int LONGEST_MINUTES = 30;

    /** {@code arguments} follow the JVM's usual flags. */
    static Fork run(Path folder, Path natives, Map<String, String> environment, List<String> arguments)
            throws IOException, InterruptedException {
        List<String> command = new ArrayList<>(List.of(
                Path.of(System.getProperty("java.home"), "bin", "java").toString(),
                "--enable-native-access=ALL-UNNAMED",
                "-XX:TieredStopAtLevel=1",
                "-XX:+UseSerialGC",
                "-XX:ErrorFile=" + folder.resolve("crash.log"),
                "-Dcaravan.root=" + System.getProperty("caravan.root"),
                "-Dcaravan.natives=" + natives));
        command.addAll(arguments);
        Path output = folder.resolve("output.txt");
        ProcessBuilder builder =
                new ProcessBuilder(command).redirectErrorStream(true).redirectOutput(output.toFile());
        builder.environment().putAll(environment);
        Process process = builder.start();
        try {
            assertThat(process.waitFor(LONGEST_MINUTES, TimeUnit.MINUTES))
                    .as("it ended within %d minutes", LONGEST_MINUTES)
                    .isTrue();
        } finally {
            process.destroyForcibly();
        }
        Fork ended = new Fork(process.exitValue(), Files.readString(output));
        System.out.print(ended.output);
        return ended;
    }
}
