package dev.caravan.worker.guess;

/** How a source that takes time has done, over all answers. While it does not pay, it rests for ever longer. */
final class TrackRecord {
    private static final double MEMORY = 0.98;
    private static final double HOPED_HITS = 8;
    private static final double HOPED_GUESSES = 10;
    private static final int FIRST_REST_TOKENS = 256;
    private static final int LONGEST_REST_TOKENS = 8192;
    /** After a trial that paid on the whole, and ended in a slow moment or a run of misses. */
    private static final int SHORTEST_REST_TOKENS = 8;

    private static final int FEWEST_TO_JUDGE = 16;
    /** The quickest of these starts the timing, since one slow guess would end a trial before it began. */
    private static final int FIRST_TIMINGS = 3;

    private Timing time = new Timing();
    private double hits = HOPED_HITS;
    private double guesses = HOPED_GUESSES;
    private long scored;
    private long scoredHits;
    private long timed;
    private long quickest = Long.MAX_VALUE;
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
            quickest = Math.min(quickest, nanos);
            timed++;
            if (timed >= FIRST_TIMINGS) {
                time.add((double) (timed == FIRST_TIMINGS ? quickest : nanos));
            }
        }
    }

    void score(boolean hit) {
        guesses = guesses * MEMORY + 1;
        hits = hits * MEMORY + (hit ? 1 : 0);
        scored++;
        scoredHits += hit ? 1 : 0;
    }

    void onToken(GuessBudget budget) {
        if (isResting()) {
            restLeft--;
        } else if (!budget.choose(confidence(), nanosPerGuess(), 1).pays()) {
            boolean paid = scored >= FEWEST_TO_JUDGE
                    && budget.choose((double) scoredHits / (double) scored, (double) quickest, 1)
                            .pays();
            restLeft = paid ? SHORTEST_REST_TOKENS : nextRest;
            nextRest = Math.min(LONGEST_REST_TOKENS, 2 * restLeft);
            hits = HOPED_HITS;
            guesses = HOPED_GUESSES;
            scored = scoredHits = timed = 0;
            quickest = Long.MAX_VALUE;
            time = new Timing();
        }
    }
}
