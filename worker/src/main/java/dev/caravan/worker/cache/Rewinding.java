package dev.caravan.worker.cache;

/**
 * How far back a cached sequence can be taken. Full attention can go back to any token. A sliding window has forgotten
 * what lay before it, and recurrent state has no past at all, so those go back only to a checkpoint.
 *
 * @param snapshots recurrent state can be cut back once over so many tokens, just after the step that ran them
 */
public record Rewinding(int slidingWindow, boolean recurrent, int snapshots) {
    public Rewinding(int slidingWindow, boolean recurrent) {
        this(slidingWindow, recurrent, 0);
    }

    public boolean needsCheckpoints() {
        return recurrent || slidingWindow > 0;
    }

    /**
     * The longest prefix, {@code limit} at most, that a state can give.
     *
     * @param reach the most tokens that the state ever held
     */
    int reusable(int length, int reach, int limit) {
        if (length <= limit) {
            return length;
        }
        return !needsCheckpoints() || (!recurrent && reach < slidingWindow) ? limit : 0;
    }
}
