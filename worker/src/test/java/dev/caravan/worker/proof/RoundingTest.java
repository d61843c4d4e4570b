package dev.caravan.worker.proof;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

class RoundingTest {
    @TempDir
    Path folder;

    /** {@code olmo} has no norm weights, and {@code mamba} rounds nothing to half precision. */
    @ParameterizedTest
    @ValueSource(strings = {"llama", "olmo", "mamba"})
    void everyCopyIsOffByAnAmountOfItsOwnAndTheModelIsLeftAsItWas(String architecture) throws IOException {
        Path model = TinyModels.writeForProof(folder, architecture, 2);
        byte[] before = Files.readAllBytes(model);
        float[] logits = SplitRun.uncut(model);
        List<Double> errors = new ArrayList<>();
        Rounding rounding = new Rounding(model, folder, Rounding.Sums.SINGLE, copy -> {
            errors.add(SplitRun.error(logits, SplitRun.uncut(copy)));
            return errors.getLast();
        });

        assertThat(rounding.boundFor(1)).isLessThan(1e-4);

        assertThat(errors).hasSize(8).doesNotHaveDuplicates().allMatch(error -> error > 0);
        assertThat(model).hasBinaryContent(before);
        assertThat(folder.toFile().list()).hasSize(1);
    }

    @Test
    void aReferenceRefusesLogitsThatAreOffByOnePercentButDoesNotCountThemFarOff() throws IOException {
        Reference uncut = Reference.uncut(TinyModels.write(folder, "llama", 2), folder);
        float[] off = uncut.values().clone();
        for (int i = 0; i < off.length; i++) {
            off[i] *= 1.01f;
        }

        assertThatThrownBy(() -> uncut.assertMatches("off", off)).hasMessageContaining("less than or equal to");
        assertThatThrownBy(() -> uncut.assertFarFrom("off", off)).hasMessageContaining("greater than");
    }

    @Test
    void copiesRunOnlyUntilOneIsAsFarOffAsTheErrorInQuestion() throws IOException {
        List<Double> errors = new ArrayList<>(List.of(1.0, 3.0, 2.0, 5.0, 9.0));
        Rounding rounding = new Rounding(
                TinyModels.write(folder, "llama", 1), folder, Rounding.Sums.SINGLE, _ -> errors.removeFirst());

        assertThat(rounding.boundFor(0)).isZero();
        assertThat(rounding.boundFor(2)).isEqualTo(3 * Rounding.HEADROOM);
        assertThat(rounding.boundFor(1)).isEqualTo(3 * Rounding.HEADROOM);
        assertThat(rounding.boundFor(4)).isEqualTo(5 * Rounding.HEADROOM);
        assertThat(errors).containsExactly(9.0);
    }
}
