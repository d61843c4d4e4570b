package dev.caravan.deploy.packaging;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.junit.jupiter.api.Assumptions.assumeTrue;

import dev.caravan.deploy.cluster.Installation;
import dev.caravan.deploy.cluster.TestCluster;
import dev.caravan.deploy.cluster.Turns;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.regex.MatchResult;
import java.util.regex.Pattern;
import java.util.stream.Stream;
import org.junit.jupiter.api.Order;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.condition.EnabledIfSystemProperty;
import org.junit.jupiter.api.extension.ExtendWith;
import org.junit.jupiter.api.io.TempDir;

/** The packages, once the build has written them. */
@Timeout(400)
@ExtendWith(Turns.class)
@Order(7)
class PackageIT {
    private static final Path ROOT = Path.of(System.getProperty("caravan.root"));
    private static final List<String> ASKED_OF_THE_CPU_BACK_END = List.of(
            "ggml_threadpool_new",
            "ggml_threadpool_free",
            "ggml_backend_cpu_set_threadpool",
            "ggml_backend_set_n_threads",
            "ggml_backend_dev_get_extra_bufts");

    @TempDir
    Path folder;

    private String run(Map<String, String> environment, Object... command) throws Exception {
        ProcessBuilder builder = new ProcessBuilder(
                        Stream.of(command).map(String::valueOf).toList())
                .directory(folder.toFile())
                .redirectErrorStream(true);
        builder.environment().putAll(environment);
        Process process = builder.start();
        String output = new String(process.getInputStream().readAllBytes(), UTF_8);
        assertThat(process.waitFor()).as(output).isZero();
        return output;
    }

    private void answersFromASplitModel(Path prefix) throws Exception {
        assertThat(run(
                        Map.of("JAVA_HOME", "", "PATH", "/usr/bin:/bin", "HOME", folder.toString()),
                        prefix.resolve("bin/caravan"),
                        "demo",
                        "--once",
                        "--model",
                        TestCluster.demoModel()))
                .contains("node-2  layers", "Paris");
    }

    @Test
    void theBuildsOwnPackageServesWithItsOwnJava() throws Exception {
        Path installed = Installation.prefix().resolve("lib/caravan");
        assertThat(installed.resolve("runtime/bin/java")).isExecutable();
        assertThat(installed.resolve("licences/llama.cpp.txt")).isNotEmptyFile();
        assertThat(installed.resolve("natives/mtmd/LICENSE")).isNotEmptyFile();
        assertThat(run(Map.of(), installed.resolve("runtime/bin/java"), "--list-modules"))
                .contains("java.desktop");
        answersFromASplitModel(Installation.prefix());
    }

    @Test
    @EnabledIfSystemProperty(named = "caravan.slow", matches = "true")
    void anInstallFromAGitUrlServes() throws Exception {
        assumeTrue(Files.exists(ROOT.resolve(".git")), "this is not a git checkout");
        run(Map.of(), ROOT.resolve("deploy/install"), "--prefix", "local", "file://" + ROOT);
        answersFromASplitModel(folder.resolve("local"));
    }

    /** All that can be checked of it without a Mac. */
    @Test
    void theMacLibrariesFindEachOtherAndExportWhatIsBound() throws Exception {
        Path natives = Path.of(run(Map.of(), ROOT.resolve("deploy/scripts/fetch-natives"), "mac-arm64-metal")
                .lines()
                .toList()
                .getLast());
        Set<String> exported = new HashSet<>();
        try (Stream<Path> files = Files.list(natives)) {
            for (Path library : files.filter(file -> file.toString().matches(".*\\.(dylib|so)"))
                    .toList()) {
                MachO image = new MachO(library);
                assertThat(image.references.stream().filter(name -> !name.matches("/(usr/lib|System/Library)/.*")))
                        .as("%s", library)
                        .allMatch(name -> name.startsWith("@rpath/")
                                && Files.exists(natives.resolve(name.substring(7)))
                                && image.searchPaths.contains("@loader_path"));
                // A back end is loaded later, so its symbols are not found through the main library.
                exported.addAll(library.toString().endsWith(".dylib") ? image.exports : Set.of());
            }
        }
        Set<String> ofEncoder = new HashSet<>();
        try (Stream<Path> files = Files.list(natives.resolve("mtmd/lib"))) {
            for (Path library : files.toList()) {
                ofEncoder.addAll(new MachO(library).exports);
            }
        }
        Set<String> bound = new HashSet<>();
        try (Stream<Path> sources = Files.walk(ROOT.resolve("worker/src/main/java"))) {
            for (Path source : sources.filter(Files::isRegularFile).toList()) {
                List<String> names = Pattern.compile("(?<=\")(llama|ggml|mtmd)_\\w+[a-z](?=\")")
                        .matcher(Files.readString(source))
                        .results()
                        .map(MatchResult::group)
                        .toList();
                if (source.getParent().endsWith("encoder")) {
                    assertThat(names).allMatch(name -> ofEncoder.contains("_" + name));
                } else if (!source.endsWith("NativeStruct.java")) {
                    bound.addAll(names);
                }
            }
        }
        assertThat(bound).containsAll(ASKED_OF_THE_CPU_BACK_END);
        bound.removeAll(ASKED_OF_THE_CPU_BACK_END);
        try (Stream<Path> files = Files.list(natives)) {
            assertThat(files.filter(file -> file.toString().contains("libggml-cpu")))
                    .isNotEmpty()
                    .allSatisfy(backEnd ->
                            assertThat(Files.readString(backEnd, ISO_8859_1)).contains(ASKED_OF_THE_CPU_BACK_END));
        }
        assertThat(bound).hasSizeGreaterThan(50).allMatch(name -> exported.contains("_" + name));
    }
}
