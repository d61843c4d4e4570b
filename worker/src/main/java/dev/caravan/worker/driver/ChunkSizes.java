package dev.caravan.worker.driver;

import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.model.ModelCosts;
import dev.caravan.shared.state.InstanceOptions;
import dev.caravan.shared.state.NodeInfo;
import java.util.List;

/**
 * How many prompt tokens a step takes while nobody waits for a token. It depends on no clock, so a request that runs alone is always cut alike and
 * gets the same bits.
 *
 * @param efficient the fewest rows that keep the device's kernels near full speed
 */
public record ChunkSizes(int efficient, int largest) {
    public static final ChunkSizes CPU = new ChunkSizes(64, 256);
    public static final ChunkSizes GPU = new ChunkSizes(128, InstanceOptions.MAX_STEP_TOKENS);

    /** A pipeline idles for one chunk for each extra stage, which this keeps to a sixteenth of the prompt. */
    private static final int CHUNKS_PER_EXTRA_STAGE = 16;

    /** For devices that were measured to need that many rows; 0 if they were not. */
    public ChunkSizes withAtLeast(int rows) {
        int fewest = Math.clamp(rows, efficient, InstanceOptions.MAX_STEP_TOKENS);
        return new ChunkSizes(fewest, Math.max(fewest, largest));
    }

    /** What the slowest to fill among an instance's devices needs. In a mixture, each expert sees only its part of the rows. */
    public static int efficientRows(ModelCard model, List<NodeInfo.Hardware> devices) {
        List<ModelCosts.Layer> layers = model.costs().layers();
        double sparsity = layers.stream()
                        .mapToDouble(layer -> (double) layer.weightBytes())
                        .sum()
                / Math.max(
                        1,
                        layers.stream()
                                .mapToDouble(layer -> (double) layer.activeWeightBytes())
                                .sum());
        int measured = devices.stream()
                .mapToInt(device -> device.kernels().efficientRows())
                .max()
                .orElse(0);
        return Integer.highestOneBit((int) Math.min(InstanceOptions.MAX_STEP_TOKENS, measured * Math.max(1, sparsity)));
    }

    int forPrompt(int tokens, int stages) {
        if (stages == 1) {
            return largest;
        }
        return Math.clamp(Integer.highestOneBit(tokens / (CHUNKS_PER_EXTRA_STAGE * (stages - 1))), efficient, largest);
    }
}
