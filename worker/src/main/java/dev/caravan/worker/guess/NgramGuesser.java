package dev.caravan.worker.guess;

/** Guesses that a text goes on as it did before. */
final class NgramGuesser implements Guesser {
    private final Answering answer;
    private final NgramLookup lookup = new NgramLookup();

    NgramGuesser(Answering answer) {
        this.answer = answer;
    }

    /** It has nothing to add to another source's guesses, unless it would have made them too. */
    @Override
    public double confidence() {
        double confidence = lookup.confidence();
        for (int ahead = 0; ahead < answer.ahead() && confidence > 0; ahead++) {
            confidence = lookup.guess(answer.tokens(), ahead)
                            == answer.slot().token(answer.tokens().size() + ahead)
                    ? confidence
                    : 0;
        }
        return confidence;
    }

    @Override
    public int next() {
        return Math.max(NONE, lookup.guess(answer.tokens(), answer.ahead()));
    }

    @Override
    public void onToken() {
        lookup.update(answer.tokens());
    }

    @Override
    public String source() {
        return "ngram";
    }
}
