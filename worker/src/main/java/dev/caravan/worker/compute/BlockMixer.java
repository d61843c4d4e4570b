package dev.caravan.worker.compute;

import static java.lang.foreign.ValueLayout.JAVA_FLOAT;

import java.lang.foreign.MemorySegment;
import java.util.Arrays;

/**
 * Kimi K3's attention over depth: a weighted mean of a row's residual and the inputs of all earlier blocks of layers. A
 * row holds the residual first, and then those inputs.
 */
final class BlockMixer {
    private final int width;
    private final float epsilon;
    private final float[] row;
    private final float[] shares;
    private final float[] mixed;

    /** {@code score} rates each part of a row, and {@code norm} scales the mean once it is normalized. */
    @SuppressWarnings("ArrayRecordComponent")
    record Weights(float[] score, float[] norm) {}

    BlockMixer(int width, int parts, float epsilon) {
        this.width = width;
        this.epsilon = epsilon;
        row = new float[width * parts];
        shares = new float[parts];
        mixed = new float[width];
    }

    /** Mixes the parts from {@code first} up to {@code end}. The next call reuses the result's array. */
    float[] normalizedMix(MemorySegment rows, long offset, int first, int end, Weights weights) {
        MemorySegment.copy(rows, JAVA_FLOAT, offset, row, 0, end * width);
        float best = Float.NEGATIVE_INFINITY;
        for (int part = first; part < end; part++) {
            shares[part] = dot(row, part * width, weights.score(), 0) * inverseRms(row, part * width);
            best = Math.max(best, shares[part]);
        }
        float total = 0;
        for (int part = first; part < end; part++) {
            shares[part] = (float) Math.exp(shares[part] - best);
            total += shares[part];
        }
        Arrays.fill(mixed, 0);
        for (int part = first; part < end; part++) {
            float share = shares[part] / total;
            for (int i = 0; i < width; i++) {
                mixed[i] += share * row[part * width + i];
            }
        }
        float scale = inverseRms(mixed, 0);
        for (int i = 0; i < width; i++) {
            mixed[i] *= scale * weights.norm()[i];
        }
        return mixed;
    }

    private float inverseRms(float[] values, int start) {
        return (float) (1 / Math.sqrt(dot(values, start, values, start) / width + epsilon));
    }

    private float dot(float[] left, int leftStart, float[] right, int rightStart) {
        double sum = 0;
        for (int i = 0; i < width; i++) {
            sum += left[leftStart + i] * right[rightStart + i];
        }
        return (float) sum;
    }
}
