package dev.caravan.shared.model;

import java.util.List;
import org.jspecify.annotations.Nullable;

/** Where a model may be cut, or why it may not. */
public record SplitLimits(Pipeline pipeline, Tensor tensor) {
    /**
     * The cuts between layers.
     *
     * @param cuts the layers, ascending, that a stage other than the first may start at
     * @param forbiddenStageLengths layer counts at which llama.cpp would compute a stage differently
     */
    public record Pipeline(
            List<Integer> cuts,
            List<Integer> forbiddenStageLengths,
            @Nullable String refusal) {}

    /**
     * A model that is refused has one rank at most.
     *
     * @param sums the exchanges of one pass through the layers; 0 if that is not known
     * @param wholeTables whether every rank holds all of the embedding and output tables
     */
    public record Tensor(int maxRanks, @Nullable String refusal, Grain grain, int sums, boolean wholeTables) {
        public Tensor(int maxRanks, @Nullable String refusal, Grain grain) {
            this(maxRanks, refusal, grain, 0, false);
        }

        public Tensor(int maxRanks, @Nullable String refusal) {
            this(maxRanks, refusal, new Grain(maxRanks, maxRanks, 1, maxRanks, 0));
        }
    }

    /**
     * The units that a tensor split shares out. A share is a part of the layers' weights.
     *
     * @param headStep heads come in multiples of it, to end on a quantization block; 0 if every rank has them all
     * @param attentionShare what goes with the heads
     * @param recurrentUnits the groups of a delta net's key heads, or 0
     * @param recurrentShare what goes with those
     * @param wholeShare what every rank holds
     */
    public record Grain(
            int heads,
            int kvHeads,
            int headStep,
            int feedForwardUnits,
            double attentionShare,
            int recurrentUnits,
            double recurrentShare,
            double wholeShare) {
        public Grain(int heads, int kvHeads, int headStep, int feedForwardUnits, double attentionShare) {
            this(heads, kvHeads, headStep, feedForwardUnits, attentionShare, 0, 0, 0);
        }
    }
}
