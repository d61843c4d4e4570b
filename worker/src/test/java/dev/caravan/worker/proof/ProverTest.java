package dev.caravan.worker.proof;

import static org.assertj.core.api.Assertions.assertThat;

import dev.caravan.worker.llama.Device;
import java.io.IOException;
import java.nio.file.Path;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** A node's own proofs, and what they let pass. */
class ProverTest {
    @TempDir
    Path folder;

    /** Those of a first start, and among the slow tests those of the doctor's self-test too. */
    @Test
    void theCpuPassesItsProofs() throws IOException {
        assertPass(Proof.quick(false), false);
        if (Boolean.getBoolean("caravan.slow")) {
            assertPass(Proof.ofEveryArchitecture(false), true);
        }
    }

    private void assertPass(List<Proof> proofs, boolean thorough) throws IOException {
        Prover prover = new Prover(folder, List.of(Device.CPU_NAME), thorough);
        double furthest = 0;
        for (Proof proof : proofs) {
            Proof.Outcome outcome = prover.prove(proof);
            assertThat(outcome.fault()).as(outcome.sentence()).isNull();
            furthest = Math.max(furthest, outcome.error());
        }
        System.out.printf("%d proofs: at most %.1e off%n", proofs.size(), furthest);
    }

    @ParameterizedTest
    @CsvSource({
        "TWO_RANKS, 4e-4, 0, true",
        "TWO_RANKS, 1e-3, 1e-6, false",
        "TWO_RANKS, 1e-3, 5e-4, true",
        "TWO_STAGES, 1e-3, NaN, false",
        "TWO_STAGES, NaN, 5e-4, false",
        "TWO_STAGES, 0.5, 0.5, false",
        "WHOLE, 5e-3, 0, true",
        "WHOLE, 0.5, 0.5, false"
    })
    void aDeviceThatRoundsCoarselyPassesButNotOneThatCutsWronglyOrGivesNoise(
            Proof.Way way, double error, double errorOfCopies, boolean passes) throws IOException {
        Rounding rounding =
                new Rounding(TinyModels.write(folder, "llama", 2), folder, Rounding.Sums.SINGLE, _ -> errorOfCopies);

        Proof.Outcome outcome = Proof.Outcome.of(new Proof("llama", 2, way), error, rounding);

        assertThat(outcome.fault() == null).as(outcome.sentence()).isEqualTo(passes);
    }
}
