package dev.caravan.deploy.node;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.caravan.api.http.InferenceKey;
import java.io.IOException;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

class InferenceKeysTest {
    @TempDir
    Path folder;

    private Path save(String text) throws IOException {
        return Files.writeString(folder.resolve("keys"), text, StandardCharsets.UTF_16);
    }

    @Test
    void flagsAndLinesGiveNamedKeysAsPeopleWriteThem() throws IOException {
        Path file =
                save("# The team\r\nalice dummy-1\r\n\r\nZoë:\t#dummy-2\r\n#carol dummy-3\r\nbob = dummy=4\u00a0\r\n");

        assertThat(new InferenceKeys(List.of("dan dummy-5"), file).get())
                .containsExactly(
                        new InferenceKey("dan", "dummy-5"),
                        new InferenceKey("alice", "dummy-1"),
                        new InferenceKey("Zoë", "#dummy-2"),
                        new InferenceKey("bob", "dummy=4"));
    }

    @ParameterizedTest
    @ValueSource(strings = {"dummy=x", "dummy:x", "#dummy", "dum,my"})
    void aKeyWithNoNameStaysWhole(String key) throws IOException {
        assertThat(new InferenceKeys(List.of(), save(key)).get()).containsExactly(new InferenceKey("inference", key));
        assertThat(new InferenceKeys(List.of(key, "other"), null).get())
                .map(InferenceKey::secret)
                .containsExactly(key, "other");
    }

    @ParameterizedTest
    @CsvSource({
        "a dummy-1|b dummy 2, line 2: write a name",
        "a dummy-1|b dummy-1, given already",
        "Owner dummy-1, 'owner'",
        "a dummy-1|dummy-2, line 2: it needs both"
    })
    void aFaultAtTheStartIsNamedWithoutTheKey(String lines, String fault) {
        assertThatThrownBy(() -> new InferenceKeys(List.of(), save(lines.replace('|', '\n'))))
                .hasMessageContaining(fault)
                .hasMessageNotContaining("dummy");
    }

    @Test
    void aWithdrawalCountsWhateverElseIsWrongWithTheFile() throws IOException {
        InferenceKeys keys = new InferenceKeys(List.of(), save("alice dummy-1\nbob dummy-2\ncarol dummy-3"));

        save("alice dummy-1\nnot a key");
        assertThat(keys.get()).map(InferenceKey::name).containsExactly("alice");
        save("alice");
        assertThat(keys.get()).isEmpty();
        save("bob dummy-2");
        assertThat(keys.get()).hasSize(1);
        Files.delete(folder.resolve("keys"));
        assertThat(keys.get()).isEmpty();
    }
}
