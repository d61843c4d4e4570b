package dev.caravan.worker.cache;

import com.google.common.primitives.Doubles;
import dev.caravan.worker.cache.Saved.Checkpoint;
import java.util.List;

/** How many tokens something is expected to save from being read again. Whatever is worth least for its room goes first. */
final class Worth {
    /** Requests much shorter than this, such as those for titles, are seldom continued. */
    private static final double CONVERSATION_TOKENS = 1024;
    /** A prompt departs within this many tokens of the last one's end about as often as before them. */
    private static final double RECENT_TOKENS = 64;

    private Worth() {}

    /** The chance that a prefix is wanted again, as of a count of requests. */
    static double chanceOf(Prefix prefix, long now) {
        long age = prefix instanceof Slot slot && !slot.isIdle() ? 1 : 1 + now - prefix.lastUsed;
        return Math.min(1, prefix.tokens.size() / CONVERSATION_TOKENS) / (double) age;
    }

    /**
     * For each checkpoint, the tokens since the one before it, by the chance that the next prompt departs between it and
     * the one after. That chance falls with the distance from the end, so thinning leaves gaps that grow with age.
     */
    static double[] ofCheckpoints(Prefix prefix) {
        List<Checkpoint> all = prefix.checkpoints;
        double[] worth = new double[all.size()];
        int firstLandmark = 0;
        while (firstLandmark < all.size() && !all.get(firstLandmark).landmark()) {
            firstLandmark++;
        }
        int laterLandmarks = 0;
        for (int i = all.size() - 1; i >= 0; i--) {
            int length = all.get(i).length();
            double chance = i == all.size() - 1 || i == firstLandmark
                    ? 1
                    : (all.get(i + 1).length() - length) / (prefix.tokens.size() - length + RECENT_TOKENS);
            if (all.get(i).landmark()) {
                chance = Math.max(chance, 1.0 / ++laterLandmarks);
            }
            worth[i] = chance * (length - (i == 0 ? 0 : all.get(i - 1).length()));
        }
        return worth;
    }

    static void thin(Prefix prefix, int mostCheckpoints) {
        while (prefix.checkpoints.size() > mostCheckpoints) {
            double[] worth = ofCheckpoints(prefix);
            prefix.checkpoints.remove(Doubles.indexOf(worth, Doubles.min(worth)));
        }
    }
}
