package dev.caravan.bench;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.nio.file.StandardCopyOption.COPY_ATTRIBUTES;
import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.regex.MatchResult;
import java.util.regex.Pattern;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** {@code bench/run}, which lists the benchmarks and runs them. */
class BenchmarksTest {
    private static final Path ROOT = Path.of(System.getProperty("caravan.root"));

    @TempDir
    Path folder;

    @Test
    void everyScriptIsListedWithWhatItMeasuresAndHasHelp() throws Exception {
        String list = run(ROOT, 0);
        assertThat(scripts()).isNotEmpty();
        for (Path script : scripts()) {
            String name = script.getFileName().toString();
            String help = run(ROOT, 0, name, "--help");
            String summary = help.lines().findFirst().orElseThrow();
            assertThat(summary).matches("[A-Z].*\\.").doesNotStartWith("Usage");
            assertThat(list).containsPattern("(?m)^  " + name + " +" + Pattern.quote(summary) + "$");
            assertThat(help).contains("\nUsage: ./caravan benchmark " + name, "\nNeeds: ");
        }
    }

    /** A main in the tests is a benchmark, unless a test names its class in order to start it. */
    @Test
    void everyBenchmarkMainHasAScript() throws IOException {
        Map<String, String> sources = testSources();
        List<String> mains = sources.keySet().stream()
                .filter(name -> !name.endsWith("Test") && sources.get(name).contains("void main("))
                .filter(name -> sources.values().stream()
                        .noneMatch(source -> source.contains(name.substring(name.lastIndexOf('.') + 1) + ".class")))
                .toList();
        List<String> scripted = new ArrayList<>();
        for (Path script : scripts()) {
            Pattern.compile("dev\\.caravan[\\w.]+")
                    .matcher(Files.readString(script))
                    .results()
                    .map(MatchResult::group)
                    .forEach(scripted::add);
        }

        assertThat(scripted).isNotEmpty().containsExactlyInAnyOrderElementsOf(mains);
    }

    @ParameterizedTest
    @CsvSource(
            delimiter = ';',
            quoteCharacter = '"',
            value = {
                "nothing; there is no benchmark 'nothing'. There are: agents",
                "nodes.sh; there is no benchmark 'nodes.sh'",
                "histories; an argument is missing",
                "histories many; 'many' is not a whole number",
                "placement 3; '3' is one argument too many",
                "footprint absent.gguf; 'absent.gguf' is not a file",
                "drafts rpc; an argument is missing",
                "drafts delay soon; 'soon' is not a number",
                "compare . pom.xml one decode sideways; 'sideways' is not one of the words"
            })
    void aMistakeIsNamedBeforeAnythingIsBuilt(String arguments, String message) throws Exception {
        assertThat(run(ROOT, 2, arguments.split(" ", -1))).contains(message);
        assertThat(folder).isEmptyDirectory();
    }

    @Test
    void aNewScriptRunsAloneInACopyThatFollowsTheSources() throws Exception {
        Path root = folder.resolve("a checkout");
        for (String file : List.of(
                "caravan",
                "pom.xml",
                ".mvn/jvm.config",
                "bench/pom.xml",
                "bench/run",
                "deploy/bin/caravan",
                "deploy/scripts/common.sh")) {
            Files.createDirectories(root.resolve(file).getParent());
            Files.copy(ROOT.resolve(file), root.resolve(file), COPY_ATTRIBUTES);
        }
        Path source = Files.createDirectory(root.resolve("bench/src")).resolve("Source.java");
        Path script = Files.createDirectory(root.resolve("bench/scripts")).resolve("new");
        Files.writeString(script, """
                #!/usr/bin/env bash
                # Counts its runs in one copy.
                # Usage: bench/scripts/new TEXT [loud|quiet]...
                cd "$(dirname "$0")/.."
                printf I >>runs
                echo "$(cat src/Source.java runs) $# $1"
                exit 7
                """);
        assertThat(script.toFile().setExecutable(true)).isTrue();

        Files.writeString(source, "old ");
        assertThat(run(root, 7, "new", "two words")).isEqualTo("old I 1 two words\n");
        assertThat(run(root, 7, "new", "a", "loud", "quiet")).isEqualTo("old II 3 a\n");
        Files.writeString(source, "new ");
        assertThat(run(root, 7, "new", "a")).isEqualTo("new I 1 a\n");
        assertThat(root.resolve("bench/runs")).doesNotExist();

        Files.writeString(script, """
                #!/usr/bin/env bash
                # Starts a second benchmark, once.
                # Usage: bench/scripts/new [COMMAND]
                [ $# = 0 ] || "$1" new
                exit
                """);
        assertThat(run(root, 1, "new", root.resolve("bench/run").toString())).contains("another benchmark is running");
    }

    private static List<Path> scripts() throws IOException {
        try (Stream<Path> files = Files.list(ROOT.resolve("bench/scripts"))) {
            return files.filter(file -> !file.getFileName().toString().contains("."))
                    .toList();
        }
    }

    /** By class name. */
    private static Map<String, String> testSources() throws IOException {
        Map<String, String> sources = new HashMap<>();
        try (Stream<Path> modules = Files.list(ROOT)) {
            for (Path tree : modules.map(module -> module.resolve("src/test/java"))
                    .filter(Files::isDirectory)
                    .toList()) {
                try (Stream<Path> files = Files.walk(tree)) {
                    for (Path file : files.filter(path -> path.toString().endsWith(".java"))
                            .toList()) {
                        sources.put(
                                tree.relativize(file)
                                        .toString()
                                        .replace(".java", "")
                                        .replace('/', '.'),
                                Files.readString(file));
                    }
                }
            }
        }
        return sources;
    }

    private String run(Path root, int exitCode, String... arguments) throws Exception {
        ProcessBuilder builder = new ProcessBuilder(root.resolve("bench/run").toString())
                .directory(root.toFile())
                .redirectErrorStream(true);
        builder.command().addAll(List.of(arguments));
        builder.environment().put("CARAVAN_CACHE_DIR", folder.resolve("cache").toString());
        Process process = builder.start();
        String output = new String(process.getInputStream().readAllBytes(), UTF_8);
        assertThat(process.waitFor()).as(output).isEqualTo(exitCode);
        return output;
    }
}
