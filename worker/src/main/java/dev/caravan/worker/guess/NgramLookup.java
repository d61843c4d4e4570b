package dev.caravan.worker.guess;

import dev.caravan.worker.cache.TokenList;

/** Guesses how a text goes on from where its ending occurred before, and keeps score of its guesses. */
final class NgramLookup {
    private static final int SHORTEST_MATCH = 2;
    private static final int LONGEST_MATCH = 16;
    private static final int NOWHERE = -1;
    private static final double MEMORY = 0.95;

    /** Long matches are right far more often than short ones, so each class of length has its own score. */
    private final double[] hits = {0.2, 0.5, 1.5};

    private final double[] guesses = {1, 1, 2};
    private int source = NOWHERE;
    private int matchClass;

    /** Called after each new token. It scores the last guess even if that was never sent, so backing off is free. */
    void update(TokenList tokens) {
        int size = tokens.size();
        if (source != NOWHERE) {
            guesses[matchClass] = guesses[matchClass] * MEMORY + 1;
            hits[matchClass] = hits[matchClass] * MEMORY + (tokens.get(source) == tokens.get(size - 1) ? 1 : 0);
        }
        source = NOWHERE;
        int longest = SHORTEST_MATCH - 1;
        for (int end = size - 1; end > longest && longest < LONGEST_MATCH; end--) {
            int length = 0;
            while (length < end
                    && length < LONGEST_MATCH
                    && tokens.get(end - 1 - length) == tokens.get(size - 1 - length)) {
                length++;
            }
            if (length > longest) {
                longest = length;
                source = end;
            }
        }
        matchClass = longest < 4 ? 0 : longest < 8 ? 1 : 2;
    }

    /** The chance that each guessed token is right, given that those before it were. */
    double confidence() {
        return source == NOWHERE ? 0 : hits[matchClass] / guesses[matchClass];
    }

    /** A guess that runs past the text's end repeats, as the text then would. */
    int guess(TokenList tokens, int ahead) {
        return tokens.get(source + ahead % (tokens.size() - source));
    }
}
