package dev.caravan.shared.build;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.attribute.FileTime;
import java.util.ArrayList;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class BuildTest {
    private static final Path ROOT = Path.of(System.getProperty("caravan.root"));
    private static final List<String> SOURCES = List.of(
            "api/pom.xml",
            "api/src/main/java/Zebra.java",
            "api/src/main/java/apple.java",
            "api/src/main/dashboard/src/a page.tsx",
            "deploy/bin/caravan",
            "deploy/scripts/natives.lock");

    @TempDir
    Path folder;

    @Test
    void theClassesHaveTheVersionOfTheirSources() throws Exception {
        assertThat(Build.VERSION).matches("\\d+\\.\\d+\\.\\d+\\+[0-9a-f]{12}").isEqualTo(version(ROOT));
    }

    @Test
    void theSameSourcesHaveTheSameVersionWhereverTheyLie() throws Exception {
        Path other = checkout("another place", SOURCES.reversed());
        Files.setLastModifiedTime(other.resolve("api/pom.xml"), FileTime.fromMillis(0));
        for (String stray : List.of(
                ".git/HEAD",
                "docs/api.md",
                "api/target/classes/Zebra.class",
                "api/src/test/java/ZebraTest.java",
                "api/src/main/.DS_Store",
                "api/src/main/java/Zebra.java~",
                "api/src/main/dashboard/test/browser.mjs",
                "api/src/main/dashboard/node_modules/esbuild/index.js")) {
            write(other.resolve(stray), "anything");
        }

        assertThat(version(other)).startsWith("1.2.3+").isEqualTo(version(checkout("one", SOURCES)));
    }

    @Test
    void everyEditRenamingAndRemovalGivesAnotherVersion() throws Exception {
        Path root = checkout("one", SOURCES);
        List<String> versions = new ArrayList<>(List.of(version(root)));
        for (String source : SOURCES) {
            write(root.resolve(source), "after!");
            versions.add(version(root));
        }
        Path renamed = Files.move(root.resolve("deploy/bin/caravan"), root.resolve("deploy/bin/camel"));
        versions.add(version(root));
        Files.delete(renamed);
        versions.add(version(root));

        assertThat(versions).doesNotHaveDuplicates();
    }

    @Test
    void theFileIsWrittenOnlyWhenTheVersionChanges() throws Exception {
        Path root = checkout("one", SOURCES);
        Path file = root.resolve("api/target/classes/version.txt");
        version(root, file.toString());
        Files.setLastModifiedTime(file, FileTime.fromMillis(0));

        version(root, file.toString());
        assertThat(Files.getLastModifiedTime(file).toMillis()).isZero();

        write(root.resolve("api/pom.xml"), "after!");
        version(root, file.toString());
        assertThat(file).hasContent(version(root));
    }

    private Path checkout(String name, List<String> sources) throws IOException {
        Path root = folder.resolve(name);
        write(root.resolve("pom.xml"), "<project>\n  <version>1.2.3</version>\n</project>\n");
        for (String source : sources) {
            write(root.resolve(source), "before");
        }
        for (String script : List.of("deploy/scripts/version", "deploy/scripts/common.sh")) {
            Files.copy(ROOT.resolve(script), root.resolve(script));
        }
        return root;
    }

    private static void write(Path file, String text) throws IOException {
        Files.createDirectories(file.getParent());
        Files.writeString(file, text);
    }

    private static String version(Path root, String... arguments) throws Exception {
        ProcessBuilder builder = new ProcessBuilder(
                "bash", root.resolve("deploy/scripts/version").toString());
        builder.command().addAll(List.of(arguments));
        Process process = builder.redirectErrorStream(true).start();
        String output = new String(process.getInputStream().readAllBytes(), UTF_8);
        assertThat(process.waitFor()).as(output).isZero();
        return output.strip();
    }
}
