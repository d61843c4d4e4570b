package dev.caravan.worker.guess;

/** One source's guesses for one answer. */
public interface Guesser {
    int NONE = -1;

    /** What statistics call its source. */
    default String source() {
        return "other";
    }

    /** The chance that each guess is right, given that those before it were. */
    double confidence();

    default double nanosPerGuess() {
        return 0;
    }

    /** Reads about so many more of the tokens that it has not seen. Returns whether it can guess now. */
    default boolean catchUp(int tokens) {
        return true;
    }

    /** The token after all that the slot holds, or {@link #NONE}. */
    int next();

    /** Works out one more guess before it is asked for, if that takes time. Returns whether it did. */
    default boolean prepare() {
        return false;
    }

    /** Called after each token that is sampled. */
    void onToken();

    default void close() {}
}
