package dev.caravan.bench.sweep;

import java.util.Arrays;

/** Repeated measurements, by their median and range. */
public record Spread(double median, double min, double max) {
    public static Spread of(double... values) {
        return new Spread(percentile(values, 50), percentile(values, 0), percentile(values, 100));
    }

    /** Interpolated between the two nearest values. */
    static double percentile(double[] values, double percent) {
        double[] sorted = Arrays.stream(values).sorted().toArray();
        double place = percent / 100 * (sorted.length - 1);
        double below = sorted[(int) place];
        return below + (place - Math.floor(place)) * (sorted[(int) Math.ceil(place)] - below);
    }
}
