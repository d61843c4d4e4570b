package dev.caravan.worker.proof;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.gguf.Gguf;
import dev.caravan.shared.model.Shard;
import dev.caravan.shared.split.ModelCards;
import dev.caravan.worker.compute.Step;
import dev.caravan.worker.llama.Device;
import dev.caravan.worker.llama.Offload;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** Carries out proofs, in a process that may crash. Those of one model come together, and share its whole run. */
public final class Prover {
    private final Path folder;
    private final Offload offload;
    private final List<Step> steps;
    private final Rounding.Sums sums;
    private @Nullable Model last;

    @SuppressWarnings("ArrayRecordComponent") // It is never compared.
    private record Model(String architecture, Path file, float[] logits, Rounding rounding) {}

    /** A {@code thorough} one also uses the kernels for 2 to 8 rows. */
    public Prover(Path folder, List<String> devices, boolean thorough) {
        this.folder = folder;
        this.offload = new Offload(devices, 0);
        this.sums = devices.equals(List.of(Device.CPU_NAME)) ? Rounding.Sums.SINGLE : Rounding.Sums.HALF;
        this.steps = thorough ? SplitRun.steps() : SplitRun.fewKernelSteps();
    }

    /** A file that cannot be written is not the device's fault, and so is thrown. */
    public Proof.Outcome prove(Proof proof) throws IOException {
        try {
            Model model = modelFor(proof);
            List<Integer> cuts =
                    ModelCards.limits(Gguf.open(model.file)).pipeline().cuts();
            float[] logits = switch (proof.way()) {
                case WHOLE -> run(model.file, whole(proof), new Offload(List.of(Device.CPU_NAME), 0));
                case TWO_STAGES ->
                    run(model.file, TinyModels.stages(List.of(0, cuts.get(cuts.size() / 2), proof.layers())), offload);
                case TWO_RANKS -> run(model.file, TinyModels.ranks(List.of(1, 1)), offload);
            };
            return Proof.Outcome.of(proof, SplitRun.error(model.logits, logits), model.rounding);
        } catch (RuntimeException e) {
            return new Proof.Outcome(
                    proof, Double.NaN, "failed: " + (e instanceof CaravanException ? e.getMessage() : e));
        }
    }

    private Model modelFor(Proof proof) throws IOException {
        if (last == null || !last.architecture.equals(proof.architecture())) {
            if (last != null) {
                Files.deleteIfExists(last.file);
            }
            Path file = TinyModels.writeForProof(folder, proof.architecture(), proof.layers());
            float[] logits = run(file, whole(proof), offload);
            Rounding rounding =
                    new Rounding(file, folder, sums, copy -> SplitRun.error(logits, run(copy, whole(proof), offload)));
            last = new Model(proof.architecture(), file, logits, rounding);
        }
        return last;
    }

    private float[] run(Path model, List<Shard> shards, Offload where) throws IOException {
        return SplitRun.logits(model, shards, folder, where, steps);
    }

    private static List<Shard> whole(Proof proof) {
        return TinyModels.stages(List.of(0, proof.layers()));
    }
}
