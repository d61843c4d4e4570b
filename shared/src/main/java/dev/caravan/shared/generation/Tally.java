package dev.caravan.shared.generation;

import java.util.Map;
import java.util.TreeMap;

/**
 * What a driver has done for an answer, beside its tokens.
 *
 * @param preemptions how often it had to give up its cells
 * @param guesses by their source: {@code ngram}, {@code draft_model} or {@code mtp}
 */
public record Tally(int preemptions, Map<String, Guessed> guesses) {
    public static final Tally NONE = new Tally(0, Map.of());

    /** So many tokens were guessed, and so many of those were right. */
    public record Guessed(int drafted, int accepted) {
        public Guessed plus(Guessed more) {
            return new Guessed(drafted + more.drafted, accepted + more.accepted);
        }
    }

    public Tally plus(Tally more) {
        Map<String, Guessed> all = new TreeMap<>(guesses);
        more.guesses.forEach((source, guessed) -> all.merge(source, guessed, Guessed::plus));
        return new Tally(preemptions + more.preemptions, all);
    }

    public Guessed ofAllSources() {
        return guesses.values().stream().reduce(new Guessed(0, 0), Guessed::plus);
    }
}
