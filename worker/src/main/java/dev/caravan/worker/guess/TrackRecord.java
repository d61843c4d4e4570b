package dev.caravan.worker.guess;

/** How a source that takes time has done, over all answers. While it does not pay, it rests for ever longer. */
final class TrackRecord {
    private static final double MEMORY = 0.98;
    private static final double HOPED_HITS = 8;
    private static final double HOPED_GUESSES = 10;
    private static final int FIRST_REST_TOKENS = 256;
    private static final int LONGEST_REST_TOKENS = 8192;
    /** A trial that lasts this many guesses has paid for the next. */
    private static final int GOOD_TRIAL = 256;

    private Timing time = new Timing();
    private double hits = HOPED_HITS;
    private double guesses = HOPED_GUESSES;
    private long scored;
    private int restLeft;
    private int nextRest = FIRST_REST_TOKENS;

    boolean isResting() {
        return restLeft > 0;
    }

    double confidence() {
        return isResting() ? 0 : hits / guesses;
    }

    double nanosPerGuess() {
        return time.nanos();
    }

    /** The first is left out, since it finds nothing compiled or in the caches. */
    void took(long nanos) {
        if (scored > 0) {
            time.add((double) nanos);
        }
    }

    void score(boolean hit) {
        guesses = guesses * MEMORY + 1;
        hits = hits * MEMORY + (hit ? 1 : 0);
        scored++;
    }

    void onToken(GuessBudget budget) {
        if (isResting()) {
            restLeft--;
        } else if (!budget.choose(confidence(), nanosPerGuess(), 1).pays()) {
            restLeft = scored >= GOOD_TRIAL ? FIRST_REST_TOKENS / 8 : nextRest;
            nextRest = Math.min(LONGEST_REST_TOKENS, 2 * restLeft);
            hits = HOPED_HITS;
            guesses = HOPED_GUESSES;
            scored = 0;
            time = new Timing();
        }
    }
}
