package dev.caravan.worker.sampling;

import java.util.Arrays;
import java.util.stream.IntStream;

/**
 * Brackets the logit at which top-p and min-p cut a whole vocabulary, from a histogram and with no sort. The bracket is wide
 * enough for all of llama.cpp's rounding, so a token that is drawn from above it is the one that the exact cut would give.
 */
final class Nucleus {
    private static final int BUCKETS_PER_UNIT = 256;

    /** The last bucket takes all that is 24 or more below the best logit. */
    private static final int LAST = 24 * BUCKETS_PER_UNIT;

    /** The weight at each bucket's upper edge, where the best token's is 1. */
    private static final double[] WEIGHTS = IntStream.rangeClosed(0, LAST)
            .mapToDouble(bucket -> Math.exp((double) -bucket / BUCKETS_PER_UNIT))
            .toArray();

    /** The most that adding one float can lose, as a part of the sum. */
    private static final double ROUNDING = 0x1p-24;

    private final int[] counts = new int[LAST + 1];
    private float surelyKept;
    private float perhapsKept;

    /** Returns false if the logits have no finite best. */
    boolean measure(float[] logits, float topP, float minP) {
        float best = Float.NEGATIVE_INFINITY;
        for (float logit : logits) {
            if (logit > best) {
                best = logit;
            }
        }
        if (!Float.isFinite(best)) {
            return false;
        }
        surelyKept = perhapsKept = best + (float) Math.log(minP);
        if (topP < 1) {
            cutAt(topP, logits, best);
        }
        float slack = 1e-4f + 4 * Math.ulp(best);
        surelyKept += slack;
        perhapsKept -= slack;
        return true;
    }

    float surelyKept() {
        return surelyKept;
    }

    float perhapsKept() {
        return perhapsKept;
    }

    /** A token is kept if those before it weigh less than p. */
    private void cutAt(float p, float[] logits, float best) {
        Arrays.fill(counts, 0);
        for (float logit : logits) {
            float depth = (best - logit) * BUCKETS_PER_UNIT;
            counts[depth < LAST ? (int) depth : LAST]++;
        }
        double total = 0;
        for (int bucket = 0; bucket <= LAST; bucket++) {
            total += counts[bucket] * WEIGHTS[bucket];
        }
        double doubt = 1.25 / BUCKETS_PER_UNIT + logits.length * ROUNDING;
        double before = 0;
        int sure = 0;
        int bucket = 0;
        for (; bucket < LAST && before * (1 - doubt) <= p * total; bucket++) {
            doubt += counts[bucket] * ROUNDING;
            double beforeItsLast = before + Math.max(0, counts[bucket] - 1) * WEIGHTS[bucket];
            if (sure == bucket && beforeItsLast * (1 + doubt) < p * total) {
                sure++;
            }
            before += counts[bucket] * WEIGHTS[bucket];
        }
        surelyKept = Math.max(surelyKept, best - (float) sure / BUCKETS_PER_UNIT);
        if (bucket < LAST) {
            perhapsKept = Math.max(perhapsKept, best - (float) bucket / BUCKETS_PER_UNIT);
        }
    }
}
