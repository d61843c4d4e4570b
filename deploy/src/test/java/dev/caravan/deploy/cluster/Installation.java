package dev.caravan.deploy.cluster;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import java.io.File;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.stream.Stream;

/**
 * The Caravan that the tests start. Once the build has written its package, that is installed as a user would, and runs
 * on its own Java and ahead-of-time caches. Without a package it is the tests' own class path, which starts more slowly.
 */
public record Installation(Path java, String classPath, List<String> cacheFlags) {
    private static final Path ROOT = Path.of(System.getProperty("caravan.root"));

    /** With a space, as users' folders have. */
    private static final Path PREFIX = ROOT.resolve("deploy/target/my apps");

    private static Path installed;

    private static final Installation OF_CLASS_PATH = new Installation(
            Path.of(System.getProperty("java.home"), "bin", "java"), System.getProperty("java.class.path"), List.of());

    static final Installation CURRENT = Boolean.getBoolean("caravan.packaged") ? ofPackage() : OF_CLASS_PATH;

    /** Where the build's package is installed, which the first call does. */
    public static synchronized Path prefix() {
        if (installed == null) {
            try {
                String platform = Path.of(System.getProperty("caravan.natives"))
                        .toRealPath()
                        .getFileName()
                        .toString();
                Process install = new ProcessBuilder(
                                ROOT.resolve("deploy/install").toString(),
                                "--prefix",
                                PREFIX.toString(),
                                onlyFileIn(ROOT.resolve("deploy/target"), platform + ".tar.gz")
                                        .toString())
                        .redirectErrorStream(true)
                        .start();
                String output = new String(install.getInputStream().readAllBytes(), UTF_8);
                assertThat(install.onExit().join().exitValue()).as(output).isZero();
                installed = PREFIX;
            } catch (IOException e) {
                throw new UncheckedIOException(e);
            }
        }
        return installed;
    }

    public static Path aheadOfTimeCaches() {
        return onlyFileIn(prefix().resolve("lib/caravan/aot"), "");
    }

    private static Installation ofPackage() {
        Path folder = prefix().resolve("lib/caravan");
        return new Installation(
                folder.resolve("runtime/bin/java"),
                folder.resolve("caravan.jar").toString(),
                List.of(
                        "-XX:AOTCache=" + aheadOfTimeCaches().resolve("node.aot"),
                        "-XX:ArchiveRelocationMode=0",
                        "-Dcaravan.aot=" + aheadOfTimeCaches()));
    }

    /** For a main class of the tests. A cache allows more class path after its own. */
    String classPathWithTests() {
        return classPath + File.pathSeparator + ROOT.resolve("deploy/target/test-classes");
    }

    /** The command line that runs a main class. Its class path goes in the environment. */
    List<String> command(Class<?> main, String... arguments) {
        return Stream.of(
                        List.of(
                                java.toString(),
                                // As the launcher has it. With the quick compiler alone, TLS would take most of the
                                // time.
                                "-XX:+UnlockDiagnosticVMOptions",
                                "-XX:-DisplayVMOutput",
                                "-XX:CompilerDirectivesFile=" + ROOT.resolve("deploy/scripts/compiler.json"),
                                "-XX:CICompilerCount=2",
                                "-XX:-UsePerfData",
                                // These live too briefly for most compiling to pay.
                                "-XX:-AOTReplayTraining",
                                "-XX:CompileThresholdScaling=10",
                                "-XX:+IgnoreUnrecognizedVMOptions",
                                "-XX:+UseTransparentHugePages",
                                "-XX:+UseSerialGC",
                                "-Xmx256m",
                                "--enable-native-access=ALL-UNNAMED",
                                "--sun-misc-unsafe-memory-access=allow",
                                "-Dcaravan.natives=" + System.getProperty("caravan.natives"),
                                "-Dcaravan.scripts=" + ROOT.resolve("deploy/scripts")),
                        cacheFlags,
                        List.of(main.getName()),
                        List.of(arguments))
                .flatMap(List::stream)
                .toList();
    }

    private static Path onlyFileIn(Path folder, String ending) {
        try (Stream<Path> files = Files.list(folder)) {
            List<Path> found =
                    files.filter(file -> file.toString().endsWith(ending)).toList();
            assertThat(found).as("%s/*%s", folder, ending).hasSize(1);
            return found.getFirst();
        } catch (IOException e) {
            throw new UncheckedIOException(e);
        }
    }
}
