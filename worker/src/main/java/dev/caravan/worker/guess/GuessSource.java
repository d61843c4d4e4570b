package dev.caravan.worker.guess;

/** Where guesses come from: the text itself, a draft model, or the model's own prediction layers. */
public interface GuessSource {
    GuessSource NGRAMS = NgramGuesser::new;

    Guesser open(Answering answer);
}
