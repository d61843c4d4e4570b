package dev.caravan.worker.probe;

import dev.caravan.shared.state.InstanceOptions;
import java.util.Map;
import java.util.TreeMap;
import java.util.function.IntToDoubleFunction;
import java.util.function.LongToDoubleFunction;

/** Finds sizes by trying them, since the devices that are timed differ ten-thousandfold in speed. */
final class JobSizes {
    /** Long enough that starting a job is a small part of it. */
    static final double FULL_SECONDS = 0.008;

    private static final double NEAR_FULL_SPEED = 0.8;
    private static final double STILL_GAINING = 1.08;
    private static final int FEWEST_ROWS = 8;

    private JobSizes() {}

    /** The first size from {@code least} up at which a job keeps the device busy, or {@code most}. */
    static long filling(long least, long most, LongToDoubleFunction seconds) {
        long size = least;
        for (double took; size < most && (took = seconds.applyAsDouble(size)) < FULL_SECONDS; ) {
            size = Math.min(most, (long) Math.ceil((double) size * Math.clamp(1.25 * FULL_SECONDS / took, 1.5, 16)));
        }
        return size;
    }

    /** The fewest rows, a power of two, at which a device comes near the rate at which it stops gaining. */
    static int efficientRows(IntToDoubleFunction rate) {
        Map<Integer, Double> rates = new TreeMap<>();
        double best = 0;
        // A GPU changes kernels as batches grow, so one doubling without a gain is not yet the end.
        for (int rows = FEWEST_ROWS, flat = 0; rows <= InstanceOptions.MAX_STEP_TOKENS && flat < 2; rows *= 2) {
            double measured = rate.applyAsDouble(rows);
            flat = measured > STILL_GAINING * best ? 0 : flat + 1;
            best = Math.max(best, measured);
            rates.put(rows, measured);
        }
        double enough = NEAR_FULL_SPEED * best;
        return rates.entrySet().stream()
                .filter(tried -> tried.getValue() >= enough)
                .findFirst()
                .orElseThrow()
                .getKey();
    }
}
