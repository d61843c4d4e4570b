package dev.caravan.master.placement;

import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.model.ModelCosts;
import dev.caravan.shared.model.Shard;
import dev.caravan.shared.placement.ShardWork;
import dev.caravan.shared.state.CpuExperts;
import dev.caravan.shared.state.InstanceOptions;
import dev.caravan.shared.state.NodeInfo;
import java.util.stream.Stream;

/** What a driver holds and runs beside its shard: whatever guesses tokens, and a projector. */
final class Companions {
    /** Until it is measured, a draft is taken to be right this often. */
    static final double ASSUMED_HIT_RATE = 0.7;

    /**
     * The rest of the guessing is done while the driver waits for the ring, after a miss. Code has few misses and would gain from
     * more than this, but each layer that the driver gives up slows prompts.
     */
    static final double UNHIDDEN_PART = 0.6;

    /** The encoder's JVM, with the largest picture decoded. */
    private static final long ENCODER_BYTES = 384L << 20;

    /** For sound, and for a card from before the scratch was worked out. */
    private static final long LEAST_SCRATCH_BYTES = 128L << 20;

    private Companions() {}

    static long memoryBytes(ModelCard model, InstanceOptions options, boolean onRanks) {
        ModelCard draft = options.draft();
        ModelCard projector = model.projector();
        ModelCosts.Layer prediction = model.costs().extras().prediction();
        long bytes = projector == null
                ? 0
                : projector.storageBytes()
                        + ENCODER_BYTES
                        + Math.max(
                                LEAST_SCRATCH_BYTES,
                                (long) Float.BYTES * projector.costs().extras().scratchPerRow());
        if (draft != null) {
            return bytes + new MemoryModel(draft.withProjector(null), options.withoutSpeculation(), 1).besideRunner();
        }
        if (prediction == null || !model.costs().extras().predicts(options, onRanks)) {
            return bytes;
        }
        return bytes
                + prediction.weightBytes()
                + (onRanks ? model.costs().outputBytes() : 0)
                + options.kvCacheType().bytesFor((long) options.contextLength() * prediction.kvValuesPerToken())
                + options.parallelSequences() * prediction.stateBytesPerSequence()
                + new MemoryModel(model.withProjector(null), options.withoutSpeculation(), 1).scratchBytes();
    }

    static long diskBytes(ModelCard model, InstanceOptions options) {
        ModelCosts.Layer prediction = model.costs().extras().prediction();
        return (prediction == null ? 0 : prediction.weightBytes())
                + Stream.of(options.draft(), model.projector())
                        .mapToLong(card -> card == null ? 0 : card.storageBytes())
                        .sum();
    }

    static ShardWork workOf(ModelCard whole, NodeInfo.Hardware hardware) {
        return ShardWork.of(whole, new Shard.Pipeline(0, 1, 0, whole.layerCount()), CpuExperts.NONE, hardware);
    }

    /** What a token costs the driver of a pipeline that guesses, beyond its layers: as the bytes of those that take as long. */
    static double driverBytes(ModelCard model, InstanceOptions options, NodeInfo.Hardware hardware) {
        ModelCosts costs = model.costs();
        double layerCost = hardware.kernels().costOf(costs.layerTypes()).decode();
        double head = (double) costs.outputBytes()
                * hardware.kernels().costOf(costs.outputType()).decode();
        ModelCard draft = options.draft();
        ModelCosts.Layer prediction = costs.extras().prediction();
        if (draft != null) {
            return (head + UNHIDDEN_PART * workOf(draft, hardware).decodeBytes()) / layerCost;
        }
        return prediction != null && costs.extras().predicts(options, false)
                ? head / layerCost + UNHIDDEN_PART * (head / layerCost + (double) prediction.activeWeightBytes())
                : 0;
    }
}
