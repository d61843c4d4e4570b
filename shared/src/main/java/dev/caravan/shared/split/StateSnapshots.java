package dev.caravan.shared.split;

import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.model.ModelCosts;
import dev.caravan.shared.state.InstanceOptions;
import java.util.List;

/**
 * llama.cpp can keep the recurrent state after each of a step's last few tokens. A wrong guess is then undone in place: the graph
 * is reused, and no token is run again. Every sequence has the snapshots, so they take much memory.
 */
public final class StateSnapshots {
    /** Those that llama.cpp has snapshots for, and whose sequences share one cache. A test runs each. */
    public static final List<String> ARCHITECTURES =
            List.of("bailingmoe3", "lfm2", "lfm2moe", "nemotron_h", "nemotron_h_moe", "qwen35", "qwen35moe");

    /** For steps of four rows, or else of two. */
    private static final List<Integer> DEPTHS = List.of(3, 1);

    private static final int MOST_PART_OF_THE_MODEL = 8;
    private static final long ALWAYS_AFFORDABLE_BYTES = 256L << 20;

    private StateSnapshots() {}

    /** How many an instance on one node keeps. Only a draft model or prediction layers guess often enough to need any. */
    public static int depth(ModelCard model, InstanceOptions options) {
        boolean guessesOften = options.speculation()
                && (options.draft() != null || model.costs().extras().predicts(options, false));
        if (!guessesOften || !ARCHITECTURES.contains(model.architecture())) {
            return 0;
        }
        long each = sequences(options)
                * model.costs().layers().stream()
                        .mapToLong(ModelCosts.Layer::stateBytesPerSequence)
                        .sum();
        long affordable = Math.max(ALWAYS_AFFORDABLE_BYTES, model.storageBytes() / MOST_PART_OF_THE_MODEL);
        return DEPTHS.stream()
                .filter(depth -> depth * each <= affordable)
                .findFirst()
                .orElse(0);
    }

    /** With those for marks, and the one that moves pieces of the others. */
    public static long sequences(InstanceOptions options) {
        return options.parallelSequences() + options.marks(1) + 1L;
    }
}
