package dev.caravan.worker;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import dev.caravan.shared.build.Build;
import java.io.File;
import java.io.IOException;
import java.nio.channels.FileChannel;
import java.nio.channels.FileLock;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.spi.ToolProvider;
import org.junit.jupiter.api.extension.BeforeAllCallback;
import org.junit.jupiter.api.extension.ExtensionContext;

/** Has the child JVMs that a test starts use an ahead-of-time cache, as those of an installed node do. */
public final class ChildCache implements BeforeAllCallback {
    private static final Path TEST_CLASSES = Path.of("target/test-classes").toAbsolutePath();
    private static final String SCRIPTS = System.getProperty("caravan.root") + "/deploy/scripts";
    private static final String TRAIN = """
            . "$scripts/java.sh" && . "$scripts/aot.sh" && train child dev.caravan.worker.runner.ChildTraining""";

    @Override
    public void beforeAll(ExtensionContext context) throws IOException {
        if (System.getProperty("caravan.aot") != null) {
            return;
        }
        List<String> classPath = List.of(System.getProperty("java.class.path").split(File.pathSeparator, -1));
        Path folder = Files.createDirectories(Path.of("target/aot", Build.VERSION + "-" + classPath.hashCode())
                .toAbsolutePath());
        // Other forks of the tests want the same.
        try (FileChannel lock =
                        FileChannel.open(folder.resolve("lock"), StandardOpenOption.CREATE, StandardOpenOption.WRITE);
                FileLock _ = lock.lock()) {
            String jars = String.join(File.pathSeparator, asJars(classPath, folder));
            if (!Files.exists(folder.resolve("child.aot"))) {
                train(jars, folder);
            }
            System.setProperty("java.class.path", jars + File.pathSeparator + TEST_CLASSES);
            System.setProperty("caravan.aot", folder.toString());
            System.setProperty("caravan.scripts", SCRIPTS);
        }
    }

    /** A cache takes classes only from jars. */
    private static List<String> asJars(List<String> classPath, Path folder) {
        List<String> jars = new ArrayList<>();
        for (String entry : classPath) {
            if (entry.endsWith(".jar")) {
                jars.add(entry);
            } else if (!entry.isEmpty() && !Path.of(entry).equals(TEST_CLASSES)) {
                String jar = folder.resolve(jars.size() + ".jar").toString();
                if (!Files.exists(Path.of(jar))) {
                    ToolProvider tool = ToolProvider.findFirst("jar").orElseThrow();
                    assertThat(tool.run(System.out, System.err, "cf0", jar, "-C", entry, "."))
                            .isZero();
                }
                jars.add(jar);
            }
        }
        return jars;
    }

    private static void train(String jars, Path folder) throws IOException {
        ProcessBuilder script = new ProcessBuilder("bash", "-c", TRAIN).redirectErrorStream(true);
        script.environment()
                .putAll(Map.of(
                        "java",
                                Path.of(System.getProperty("java.home"), "bin", "java")
                                        .toString(),
                        "jar", jars,
                        "natives", System.getProperty("caravan.natives"),
                        "scripts", SCRIPTS,
                        "folder", folder.toString(),
                        "work", folder.toString()));
        Process training = script.start();
        String output = new String(training.getInputStream().readAllBytes(), UTF_8);
        assertThat(training.onExit().join().exitValue()).as(output).isZero();
    }
}
