package dev.caravan.shared.telemetry;

import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.model.Sharding;
import dev.caravan.shared.state.NodeInfo;
import java.util.Map;

/**
 * What a node's runners have really achieved.
 *
 * @param device the rates that hold for any model
 * @param byModel the rates for one model in one sharding, by {@link #key}
 * @param exchanges the sums of tensor splits, by the other node
 */
public record Achieved(Rates device, Map<String, Rates> byModel, Map<NodeId, Exchange> exchanges) {
    public static final Achieved NOTHING = new Achieved(Rates.UNSEEN, Map.of(), Map.of());

    /** A probe that decodes this much slower than the node really does was taken on a busy machine. */
    public static final double DISTURBED = 1.3;

    /** In the units of {@link NodeInfo.Hardware}; 0 for one that has not been seen. */
    public record Rates(double decode, double prompt) {
        public static final Rates UNSEEN = new Rates(0, 0);

        public Rates or(Rates other) {
            return new Rates(decode > 0 ? decode : other.decode, prompt > 0 ? prompt : other.prompt);
        }
    }

    /** What one sum of a row took, among so many ranks, over the path to that address. */
    public record Exchange(String address, double seconds, int ranks, int rowBytes) {}

    public static String key(ModelCard model, Sharding sharding) {
        return model.fingerprint() + "/" + sharding;
    }

    /** The rates for any model: as achieved, or else as probed. */
    public Rates ratesOf(NodeInfo.Hardware probed) {
        return filledIn(device, probed);
    }

    public Rates ratesOf(NodeInfo.Hardware probed, ModelCard model, Sharding sharding) {
        Sharding other = sharding == Sharding.TENSOR ? Sharding.PIPELINE : Sharding.TENSOR;
        return filledIn(
                byModel.getOrDefault(key(model, sharding), Rates.UNSEEN)
                        .or(byModel.getOrDefault(key(model, other), Rates.UNSEEN))
                        .or(device),
                probed);
    }

    private static Rates filledIn(Rates seen, NodeInfo.Hardware probed) {
        double decode = Math.max(1, probed.decodeBytesPerSecond());
        // What slowed the probe's decoding slowed its prompt too.
        double correction = seen.decode > DISTURBED * decode ? seen.decode / decode : 1;
        return seen.or(new Rates(decode, correction * Math.max(1, probed.promptBytesPerSecond())));
    }
}
