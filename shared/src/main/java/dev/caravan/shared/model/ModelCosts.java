package dev.caravan.shared.model;

import dev.caravan.shared.state.InstanceOptions;
import java.util.List;
import java.util.Map;
import org.jspecify.annotations.Nullable;

/**
 * The sizes that placement adds up.
 *
 * @param outputBytes the output table and final norm; a tied table is counted here and in {@code embeddingBytes}
 * @param feedForwardWidth the widest feed-forward or query activation of one token, in floats
 * @param layerTypes each tensor type's share of the bytes that a token reads in the layers
 * @param outputType the output table's tensor type
 */
public record ModelCosts(
        List<Layer> layers,
        long embeddingBytes,
        long outputBytes,
        boolean tiedEmbeddings,
        int headCount,
        int feedForwardWidth,
        Map<String, Double> layerTypes,
        String outputType,
        Extras extras) {
    public ModelCosts(
            List<Layer> layers,
            long embeddingBytes,
            long outputBytes,
            boolean tiedEmbeddings,
            int headCount,
            int feedForwardWidth,
            Map<String, Double> layerTypes,
            String outputType) {
        this(
                layers,
                embeddingBytes,
                outputBytes,
                tiedEmbeddings,
                headCount,
                feedForwardWidth,
                layerTypes,
                outputType,
                Extras.NONE);
    }

    /**
     * What only some architectures cost.
     *
     * @param streams how many times as wide as the model a row is between two stages
     * @param firstStageBytes the tables that the first stage holds if it looks tokens up itself, or else 0
     * @param scratchPerCell the floats, beyond the mask, that a step needs for each row and each cell of the context
     * @param scratchPerRow the floats that a step needs for each row, beyond its activations
     * @param prediction the extra layers that guess the next token, as one, if llama.cpp can run them
     * @param predictsOnRanks whether a tensor split can use those
     */
    public record Extras(
            int streams,
            long firstStageBytes,
            int scratchPerCell,
            int scratchPerRow,
            @Nullable Layer prediction,
            boolean predictsOnRanks) {
        public static final Extras NONE = new Extras(1, 0, 0, 0, null, false);

        /** A draft model takes the place of the prediction layers. */
        public boolean predicts(InstanceOptions options, boolean onRanks) {
            return prediction != null
                    && options.speculation()
                    && options.draft() == null
                    && (predictsOnRanks || !onRanks);
        }
    }

    /** @deprecated Use the constructor that takes every component. */
    @Deprecated
    public ModelCosts(
            List<Layer> layers,
            long embeddingBytes,
            long outputBytes,
            boolean tiedEmbeddings,
            int headCount,
            int feedForwardWidth) {
        this(layers, embeddingBytes, outputBytes, tiedEmbeddings, headCount, feedForwardWidth, Map.of(), "");
    }

    /**
     * One layer.
     *
     * @param activeWeightBytes what one token reads: less than {@code weightBytes} in a mixture of experts
     * @param kvValuesPerToken keys plus values, in elements
     * @param slidingWindow in tokens, or 0 for full attention
     * @param stateBytesPerSequence recurrent state
     * @param expertBytes the routed experts' part of {@code weightBytes}
     */
    public record Layer(
            long weightBytes,
            long activeWeightBytes,
            int kvValuesPerToken,
            int slidingWindow,
            long stateBytesPerSequence,
            long expertBytes) {
        /** @deprecated Use the constructor that takes every component. */
        @Deprecated
        public Layer(
                long weightBytes,
                long activeWeightBytes,
                int kvValuesPerToken,
                int slidingWindow,
                long stateBytesPerSequence) {
            this(weightBytes, activeWeightBytes, kvValuesPerToken, slidingWindow, stateBytesPerSequence, 0);
        }

        public long activeExpertBytes() {
            return Math.max(0, expertBytes - (weightBytes - activeWeightBytes));
        }
    }
}
