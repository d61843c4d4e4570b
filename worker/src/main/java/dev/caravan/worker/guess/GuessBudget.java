package dev.caravan.worker.guess;

/** Decides how to guess, from what steps have been measured to cost here. Times are in steps of one row. */
public final class GuessBudget {
    /** Kernels work on four or eight rows at a time. */
    private static final int[] ROWS = {1, 2, 4, 8, 16};

    private static final double ASSUMED_ROW_COST = 0.3;
    /** Lets a cost that was measured in a bad moment be tried again. */
    private static final double FORGETTING = 0.001;

    private static final double WORTHWHILE_GAIN = 1.05;
    /** Stages that share a machine slow each other, which their times hide, so a long shot is not sent ahead. */
    private static final double LEAST_CONFIDENCE_AHEAD = 0.35;

    private static final int MOST_IN_HAND = 2;
    private static final double MOST_CONFIDENCE = 0.98;

    /**
     * A way to guess.
     *
     * @param rows in each of the answer's steps
     * @param ahead whether steps of guesses alone follow each other into the ring
     * @param gain the tokens it gives for each that plain decoding would
     */
    public record Choice(int rows, boolean ahead, double gain) {
        public static final Choice PLAIN = new Choice(1, false, 1);

        public boolean pays() {
            return gain > WORTHWHILE_GAIN;
        }
    }

    private final int stages;
    private final boolean replays;
    private final int snapshots;
    private final Timing ring = new Timing();
    private final Timing promptRow = new Timing();
    private double rowCost = ASSUMED_ROW_COST;
    private double driverShare;
    private double slowestShare;

    /** With {@code replays}, a miss inside a step means running its right tokens again. */
    public GuessBudget(int stages, boolean replays) {
        this(stages, replays, 0);
    }

    /** A lone answer's step with no more guesses than {@code snapshots} is never run again. */
    public GuessBudget(int stages, boolean replays, int snapshots) {
        this.snapshots = snapshots;
        this.stages = stages;
        this.replays = replays;
        this.driverShare = 1.0 / stages;
        this.slowestShare = stages == 1 ? 0 : driverShare;
    }

    /** Notes a step that carried no prompt: the time of all its stages, of the driver, and of the slowest other one. */
    public void observe(int rows, double total, double driver, double slowestOther) {
        if (rows == 1) {
            ring.add(total);
            rowCost -= FORGETTING * Math.max(0, rowCost - ASSUMED_ROW_COST);
            rowCost = Math.max(rowCost, Math.min(1, promptRow.nanos() / ring.nanos()));
        } else if (isMeasured()) {
            rowCost += Timing.SMOOTHING * (Math.clamp((total / ring.nanos() - 1) / (rows - 1), 0.01, 1) - rowCost);
        }
        driverShare += Timing.SMOOTHING * (driver / total - driverShare);
        slowestShare += Timing.SMOOTHING * (slowestOther / total - slowestShare);
    }

    /** A prompt's rows are the cheapest there are, which spares finding out by wrong guesses that rows are dear. */
    public void observePrompt(int rows, double total) {
        if (rows >= ROWS[ROWS.length - 1]) {
            promptRow.add(total / rows);
        }
    }

    /** Every cost is in steps of one row, so the first chance to time one is taken. */
    public boolean awaitsPlainStep(int answers) {
        return !isMeasured() && answers <= stages;
    }

    private boolean isMeasured() {
        return ring.nanos() > 0;
    }

    /** How long a step of one row takes to reach the driver. */
    public double nanosToDriver() {
        return ring.nanos() * (1 - driverShare);
    }

    /** How many steps each of so many answers may have in the ring. */
    public int stepsFor(int answers) {
        return Math.max(1, stages / Math.max(1, answers));
    }

    /** The best way for one of so many answers. */
    public Choice choose(double confidence, double nanosPerGuess, int answers) {
        Choice best = Choice.PLAIN;
        double hit = Math.min(confidence, MOST_CONFIDENCE);
        double guess = isMeasured() ? nanosPerGuess / ring.nanos() : 0;
        boolean hasRoom = stepsFor(answers) > 1 && hit >= LEAST_CONFIDENCE_AHEAD;
        for (int i = 0; i < ROWS.length && hit > 0; i++) {
            double inStep = gainInStep(hit, guess, ROWS[i], answers);
            double ahead = hasRoom ? gainAhead(hit, guess, ROWS[i], answers) : 0;
            if (Math.max(inStep, ahead) > best.gain * WORTHWHILE_GAIN) {
                best = new Choice(ROWS[i], ahead > inStep, Math.max(inStep, ahead));
            }
        }
        return best;
    }

    /** Guesses ride with the real token, in a step whose fixed cost other answers may share. */
    private double gainInStep(double hit, double guess, int rows, int answers) {
        int sharing = Math.ceilDiv(answers, stages);
        double ownCost = (1 + (sharing - 1) * rowCost) / sharing;
        // The driver's guessing holds up every stage that is busy.
        double extra = (rows - 1) * (guessedRowCost(rows, answers) + guess * Math.min(answers, stages));
        return (1 - Math.pow(hit, rows)) / (1 - hit) / (1 + extra / ownCost);
    }

    /** Between two misses the ring delivers a step at the pace of its slowest stage, and a miss empties it. */
    private double gainAhead(double hit, double guess, int rows, int answers) {
        double size = 1 + (rows - 1) * guessedRowCost(rows, answers);
        double round = size + (rows - 1) * guess;
        // The guesses that follow a miss are made while the driver waits, as many as that leaves time for.
        int inHand = (int) Math.clamp((1 - driverShare) / Math.max(guess, 1e-9) - 1, 0, MOST_IN_HAND);
        double unhidden = answers == 1 ? Math.pow(hit, inHand) * guess : guess;
        double pace = Math.max(
                answers * Math.max(driverShare * size + rows * unhidden, slowestShare * size),
                round / stepsFor(answers));
        double refill = Math.max(round, stages * slowestShare * size);
        double steps = 1 / (1 - Math.pow(hit, rows));
        return 1 / (1 - hit) / (pace * (steps - 1) + refill);
    }

    private double guessedRowCost(int rows, int answers) {
        return replays && (answers > 1 || rows - 1 > snapshots) ? 1.5 * rowCost : rowCost;
    }
}
