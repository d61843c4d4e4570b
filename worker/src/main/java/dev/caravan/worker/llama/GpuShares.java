package dev.caravan.worker.llama;

import com.google.common.primitives.Floats;
import com.google.common.primitives.Ints;
import java.util.stream.IntStream;
import java.util.stream.LongStream;

/** Deals a model's layers out to a node's GPUs by their bytes. llama.cpp's own way is by their count. */
final class GpuShares {
    private static final int HALVINGS = 100;

    private GpuShares() {}

    /** How many layers each GPU takes, in order, so that the fullest is as empty as it can be. */
    static float[] layerCounts(long[] layerBytes, long[] freeBytes) {
        double tooLow = 0;
        double enough = (double) LongStream.of(layerBytes).sum() + 1;
        for (int i = 0; i < HALVINGS; i++) {
            double fullness = (tooLow + enough) / 2;
            if (IntStream.of(deal(layerBytes, freeBytes, fullness)).sum() == layerBytes.length) {
                enough = fullness;
            } else {
                tooLow = fullness;
            }
        }
        return Floats.toArray(Ints.asList(deal(layerBytes, freeBytes, enough)));
    }

    private static int[] deal(long[] layerBytes, long[] freeBytes, double fullness) {
        int[] counts = new int[freeBytes.length];
        int layer = 0;
        for (int gpu = 0; gpu < counts.length; gpu++) {
            double room = fullness * (double) Math.max(1, freeBytes[gpu]);
            for (; layer < layerBytes.length && (room -= (double) layerBytes[layer]) >= 0; layer++) {
                counts[gpu]++;
            }
        }
        return counts;
    }
}
