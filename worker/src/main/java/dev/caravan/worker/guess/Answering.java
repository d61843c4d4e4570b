package dev.caravan.worker.guess;

import dev.caravan.worker.cache.Slot;
import dev.caravan.worker.cache.TokenList;
import dev.caravan.worker.sampling.Sampler;

/**
 * An answer as its guessers see it, for as long as it has one slot.
 *
 * @param tokens the prompt, and what has been sampled
 * @param slot what has been sent, which past the end of {@code tokens} is guesses
 */
public record Answering(TokenList tokens, Slot slot, Sampler sampler, boolean usePrefixCache, GuessBudget budget) {
    /** How many guesses are out. */
    int ahead() {
        return slot.length() - tokens.size();
    }
}
