package dev.caravan.worker.proof;

import com.fasterxml.jackson.databind.ObjectMapper;
import dev.caravan.worker.supervise.ChildRun;
import dev.caravan.worker.supervise.Scratch;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.function.Consumer;

/** Has proofs carried out in a child process, and goes on in another when one takes the process down. */
public final class Proofs {
    static final int CANNOT_WRITE = 74;

    private static final ObjectMapper JSON = new ObjectMapper();

    private Proofs() {}

    /** Fails if the test models cannot be written. {@code progress} hears of each outcome as it comes. */
    public static List<Proof.Outcome> run(
            List<Proof> proofs, List<String> devices, boolean thorough, Consumer<Proof.Outcome> progress)
            throws IOException {
        List<Proof.Outcome> outcomes = new ArrayList<>();
        Consumer<Proof.Outcome> note = progress.andThen(outcomes::add);
        Path folder = Files.createTempDirectory("caravan-proof");
        try {
            for (int crashedAt = -1; outcomes.size() < proofs.size(); ) {
                var order = new ProofMain.Order(
                        folder.toString(), devices, thorough, proofs.subList(outcomes.size(), proofs.size()));
                ChildRun.End end = ChildRun.run(
                        ProofMain.class.getName(),
                        List.of(JSON.writeValueAsString(order)),
                        line -> note.accept(JSON.readValue(line, Proof.Outcome.class)));
                if (end.exitCode() == CANNOT_WRITE) {
                    throw new IOException("their process " + end.explanation());
                }
                // Drivers also crash by chance, so it takes a second crash at the same place to count.
                if (outcomes.size() == crashedAt) {
                    note.accept(new Proof.Outcome(
                            proofs.get(crashedAt), Double.NaN, "took down its process, which " + end.explanation()));
                } else {
                    crashedAt = outcomes.size();
                }
            }
            return outcomes;
        } finally {
            Scratch.delete(folder);
        }
    }
}
