package dev.caravan.worker.guess;

/** A time that is measured again and again. One slow measurement moves it little, and a much faster one replaces it. */
final class Timing {
    static final double SMOOTHING = 0.2;

    private double nanos;

    void add(double measured) {
        nanos = nanos == 0 || measured < nanos / 2
                ? measured
                : nanos + SMOOTHING * (Math.min(measured, 2 * nanos) - nanos);
    }

    /** 0 until it has been measured. */
    double nanos() {
        return nanos;
    }
}
