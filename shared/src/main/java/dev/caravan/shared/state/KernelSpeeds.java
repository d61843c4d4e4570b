package dev.caravan.shared.state;

import java.util.Map;
import java.util.TreeMap;

/**
 * What was measured of a device beyond its rates, which are those of Q4_K.
 *
 * @param costs by the name of a tensor type
 * @param stopSeconds what it takes to stop a graph, read a row and write it back, as each sum of a tensor split does
 * @param efficientRows the fewest rows with which it multiplies near its full speed; 0 if that is not known
 * @param hostBytesPerSecond the processor's decoding rate, beside a GPU with memory of its own
 */
public record KernelSpeeds(Map<String, Cost> costs, double stopSeconds, int efficientRows, double hostBytesPerSecond) {
    public static final KernelSpeeds UNKNOWN = new KernelSpeeds(Map.of(), 0, 0, 0);

    /** The time for a byte of some type over that for a byte of Q4_K. */
    public record Cost(double decode, double prompt) {
        public static final Cost SAME = new Cost(1, 1);
    }

    public Cost costOf(String type) {
        return costs.getOrDefault(type, Cost.SAME);
    }

    /** The cost of weights that have those shares of each type. */
    public Cost costOf(Map<String, Double> shares) {
        double decode = 0;
        double prompt = 0;
        for (Map.Entry<String, Double> share : new TreeMap<>(shares).entrySet()) {
            decode += share.getValue() * costOf(share.getKey()).decode;
            prompt += share.getValue() * costOf(share.getKey()).prompt;
        }
        return shares.isEmpty() ? Cost.SAME : new Cost(decode, prompt);
    }
}
