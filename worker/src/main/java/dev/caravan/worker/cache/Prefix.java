package dev.caravan.worker.cache;

import dev.caravan.shared.generation.MediaTokens;
import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** Tokens whose cache exists somewhere, and the points that it can be taken back to. */
class Prefix {
    static final int ALL_TRUSTED = Integer.MAX_VALUE;

    final TokenList tokens = new TokenList();
    /** In order of last use. */
    final List<Checkpoint> checkpoints = new ArrayList<>();

    /** The most tokens that it has held since its windowed cells were last complete. */
    int reach;

    /** Tokens from here on are guesses, whose steps may yet be skipped. */
    int trusted = ALL_TRUSTED;

    record Checkpoint(int length, int reach) {}

    /** How a prompt can start from a prefix: from its present state, or from a checkpoint. */
    record Reuse(int length, @Nullable Checkpoint checkpoint) {}

    /** The last token is always left to compute, since its logits are not cached. */
    final Reuse reuseFor(TokenList prompt, Rewinding rewinding) {
        int limit = Math.min(trusted, Math.min(tokens.commonPrefix(prompt), prompt.size() - 1));
        // A picture's rows may share a position, or have seen each other.
        while (limit > 0 && MediaTokens.continuesRun(prompt.get(limit))) {
            limit--;
        }
        Reuse best = new Reuse(rewinding.reusable(tokens.size(), reach, limit), null);
        for (Checkpoint checkpoint : checkpoints) {
            int length = rewinding.reusable(checkpoint.length(), checkpoint.reach(), limit);
            if (length > best.length()) {
                best = new Reuse(length, checkpoint);
            }
        }
        return best;
    }

    final Prefix snapshot() {
        Prefix copy = new Prefix();
        copy.copyTokensOf(this);
        copy.checkpoints.addAll(checkpoints);
        return copy;
    }

    final void copyTokensOf(Prefix source) {
        tokens.truncate(0);
        for (int i = 0; i < source.tokens.size(); i++) {
            tokens.add(source.tokens.get(i));
        }
        reach = source.reach;
    }
}
