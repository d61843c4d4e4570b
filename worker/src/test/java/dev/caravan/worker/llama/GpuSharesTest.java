package dev.caravan.worker.llama;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.within;

import java.util.Arrays;
import java.util.Random;
import java.util.stream.IntStream;
import net.jqwik.api.ForAll;
import net.jqwik.api.Property;

class GpuSharesTest {
    @Property(seed = "4105", tries = 300)
    void noOtherCutLeavesTheFullestGpuEmptier(@ForAll long seed) {
        Random random = new Random(seed);
        long[] layers = random.longs(random.nextInt(1, 30), 0, 4L << 30).toArray();
        long[] free = random.longs(3, 1L << 30, 96L << 30).toArray();
        double best = Double.POSITIVE_INFINITY;
        for (int first = 0; first <= layers.length; first++) {
            for (int second = first; second <= layers.length; second++) {
                best = Math.min(best, fullest(layers, free, first, second));
            }
        }

        float[] counts = GpuShares.layerCounts(layers, free);

        assertThat(counts[0] + counts[1] + counts[2]).isEqualTo(layers.length);
        assertThat(fullest(layers, free, (int) counts[0], (int) (counts[0] + counts[1])))
                .isCloseTo(best, within(1e-9));
    }

    private static double fullest(long[] layers, long[] free, int first, int second) {
        int[] bounds = {0, first, second, layers.length};
        return IntStream.range(0, 3)
                .mapToDouble(gpu -> (double) Arrays.stream(layers, bounds[gpu], bounds[gpu + 1])
                                .sum()
                        / (double) free[gpu])
                .max()
                .orElseThrow();
    }
}
