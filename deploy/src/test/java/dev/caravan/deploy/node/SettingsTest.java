package dev.caravan.deploy.node;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import java.util.stream.Stream;
import net.jqwik.api.ForAll;
import net.jqwik.api.Property;
import net.jqwik.api.constraints.Chars;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;
import picocli.CommandLine;

class SettingsTest {
    @TempDir
    Path home;

    @ParameterizedTest
    @ValueSource(
            strings = {
                "memory = 48G  # the Studio",
                "memory=48G\t#the Studio",
                "memory = \"48G\" # \"quoted\"",
                "memory = “48G”",
                "\u00a0memory\u00a0=\u00a048\u202fG\u00a0# pasted",
                "\u200b# a note\nversion = 1 # of the format\nmemory = 48G\u200b"
            })
    void aLineMeansWhatItsWriterMeant(String text) throws IOException {
        assertThat(resolve(text, Map.of()).memory).isEqualTo(48L << 30);
    }

    @ParameterizedTest
    @CsvSource(delimiter = '|', quoteCharacter = '`', textBlock = """
            a#b | a#b
            `#ab` | #ab
            Studio #2 | Studio #2
            Studio #2 # upstairs | Studio #2
            "a # b" # c | a # b
            Ann's # Bob's | Ann's
            ' a=b ' | ` a=b `
            """)
    void aHashCanBePartOfAValue(String written, String meant) throws IOException {
        assertThat(resolve("name = " + written, Map.of()).name).isEqualTo(meant);
    }

    @Property(seed = "1202", tries = 300)
    void aQuotedValueSurvivesAnyComment(
            @ForAll @Chars({'a', ' ', '#', '=', '\'', '2'}) String value,
            @ForAll @Chars({'a', ' ', '#', '"'}) String comment) {
        assertThat(ConfigFile.valueOf(" \"" + value + "\" #" + comment)).isEqualTo(value);
    }

    @ParameterizedTest
    @ValueSource(strings = {"name =", "name = \"\"", "name = # later", "name =\u00a0", "models-dir =", "cluster = ''"})
    void anEmptyValueIsAnErrorThatNamesItsLine(String line) {
        assertThatThrownBy(() -> resolve("lan = no\n" + line, Map.of()))
                .hasMessageContainingAll("caravan.conf, line 2", "has no value");
    }

    @Test
    void flagsAndVariablesAreReadInTheSameWay() throws IOException {
        StartOptions options = resolve(
                "name = from-file\nthreads =\nmodels-dir = /a\u00a0b # kept",
                Map.of(
                        "CARAVAN_MEMORY",
                        "2\u00a0G # from an env file",
                        "CARAVAN_NAME",
                        "\u00a0",
                        "CARAVAN_PEER",
                        "127.0.0.1:1,\u00a0127.0.0.1:2,"),
                "--cluster=lab\u00a0",
                "--threads=2\u00a0",
                "--disk-cache=1\u00a0G");

        assertThat(List.of(options.memory, options.name, options.peers.size(), options.cluster, options.modelFolders))
                .isEqualTo(List.of(2L << 30, "from-file", 2, "lab", List.of(Path.of("/a\u00a0b"))));
        assertThatThrownBy(() -> resolve("", Map.of(), "--name", " ")).hasMessageContaining("--name has no value");
        assertThatThrownBy(() -> resolve("", Map.of("CARAVAN_MEMORY", "lots")))
                .hasMessageStartingWith("CARAVAN_MEMORY");
        assertThatThrownBy(() -> resolve("\nmemory = lots", Map.of()))
                .hasMessageContainingAll("line 2", "'lots' is not a size");
    }

    private StartOptions resolve(String file, Map<String, String> variables, String... flags) throws IOException {
        Files.writeString(home.resolve("caravan.conf"), file);
        String[] all =
                Stream.concat(Stream.of("--home=" + home), Stream.of(flags)).toArray(String[]::new);
        return Settings.resolve(new CommandLine(new StartOptions()).parseArgs(all), variables);
    }
}
