package dev.caravan.worker.sampling;

import java.util.stream.IntStream;

/** A row's log-probabilities as the model gave them, before any bias, penalty or temperature. */
public final class Logprobs {
    private static final int STEPS_PER_UNIT = 64;
    /** Terms from 32 below the best logit do not reach a float's last digit, even a million of them. */
    private static final int NEGLIGIBLE = 32 * STEPS_PER_UNIT;
    /** With three terms of the series between them, these are as exact as a float, and several times as quick as exp. */
    private static final double[] WEIGHTS = IntStream.range(0, NEGLIGIBLE)
            .mapToDouble(step -> Math.exp((double) -step / STEPS_PER_UNIT))
            .toArray();

    private final TopLogits top = new TopLogits();
    private double logTotal;

    public void measure(float[] logits, int alternatives) {
        top.select(logits, logits.length, Math.max(1, alternatives));
        float largest = logits[top.id(0)];
        double total = 0;
        for (float logit : logits) {
            float depth = (largest - logit) * STEPS_PER_UNIT;
            if (depth < NEGLIGIBLE) {
                int step = (int) depth;
                double rest = (depth - (float) step) * (1.0 / STEPS_PER_UNIT);
                total += WEIGHTS[step] * (1 - rest * (1 - rest * (0.5 - rest * (1.0 / 6))));
            }
        }
        logTotal = largest + Math.log(total);
    }

    public float of(float logit) {
        return (float) (logit - logTotal);
    }

    public TopLogits mostLikely() {
        return top;
    }
}
