package dev.caravan.worker.proof;

import com.fasterxml.jackson.databind.ObjectMapper;
import dev.caravan.worker.llama.NativeExit;
import java.io.IOException;
import java.nio.file.Path;
import java.util.List;

/** The process that carries out proofs. It prints one line of JSON as each ends. */
public final class ProofMain {
    private static final ObjectMapper JSON = new ObjectMapper();

    /** Its one argument, as JSON. */
    record Order(String folder, List<String> devices, boolean thorough, List<Proof> proofs) {}

    private ProofMain() {}

    public static void main(String[] arguments) {
        NativeExit.after(() -> {
            Order order = JSON.readValue(arguments[0], Order.class);
            Prover prover = new Prover(Path.of(order.folder), order.devices, order.thorough);
            for (Proof proof : order.proofs) {
                try {
                    System.out.println(JSON.writeValueAsString(prover.prove(proof)));
                } catch (IOException e) {
                    System.err.printf("Error: %s: %s%n", order.folder, e.getMessage());
                    NativeExit.now(Proofs.CANNOT_WRITE);
                }
            }
        });
    }
}
