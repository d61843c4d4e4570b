package dev.caravan.worker.driver;

/** Measures what a row of prompt costs, and so says how many a step may have while others wait for its tokens. */
final class PromptPace {
    /** Prompt rows may add this much to a step, or more on a model so slow that prompts would hardly advance. */
    static final long BUDGET_NANOS = 250_000_000;

    static final int BUDGET_IN_PLAIN_STEPS = 2;
    static final int FEWEST_ROWS = 8;

    /** After so many steps with both, one has only answers, which shows what those cost alone. */
    private static final int MIXED_STEPS_IN_A_ROW = 16;

    private static final double SMOOTHING = 0.25;

    private final int mostRows;
    private final int stages;
    private int mixedSteps = MIXED_STEPS_IN_A_ROW;

    // Summed over the stages, as an answer waits for them all.
    private volatile double plainNanos;
    private volatile double nanosPerRow;

    /** Past {@code mostRows}, a longer step reads a prompt no faster. */
    PromptPace(int mostRows, int stages) {
        this.mostRows = mostRows;
        this.stages = stages;
    }

    void observe(int promptRows, long nanos) {
        if (promptRows == 0) {
            plainNanos = smoothed(plainNanos, (double) nanos);
        } else if (promptRows >= FEWEST_ROWS) {
            // Rows cost more further into a prompt, so a slower step is believed at once.
            double measured = Math.max((double) nanos - plainNanos, (double) nanos / 4) / promptRows;
            nanosPerRow = Math.max(measured, smoothed(nanosPerRow, measured));
        }
    }

    int rows() {
        if (nanosPerRow == 0) {
            return Math.min(FEWEST_ROWS, mostRows);
        }
        int rows = (int) (Math.max(BUDGET_NANOS, BUDGET_IN_PLAIN_STEPS * plainNanos) / nanosPerRow);
        return Math.min(Math.max(rows - rows % FEWEST_ROWS, FEWEST_ROWS), mostRows);
    }

    /** For a step that has answers' rows, and could have prompts' too. */
    boolean takeTurnBesideAnswers() {
        mixedSteps = mixedSteps < MIXED_STEPS_IN_A_ROW ? mixedSteps + 1 : 0;
        return mixedSteps > 0;
    }

    /** For any thread. 0 until it has been measured. */
    double secondsPerToken(boolean besideAnswers) {
        return nanosPerRow == 0 ? 0 : (nanosPerRow + (besideAnswers ? plainNanos / rows() : 0)) / stages / 1e9;
    }

    private static double smoothed(double old, double measured) {
        return old == 0 ? measured : old + SMOOTHING * (measured - old);
    }
}
