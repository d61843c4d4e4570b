package dev.caravan.worker.guess;

import dev.caravan.worker.cache.Slot;
import dev.caravan.worker.cache.TokenList;
import dev.caravan.worker.sampling.Candidates;
import dev.caravan.worker.sampling.Sampler;
import java.util.ArrayDeque;
import java.util.Deque;
import org.jspecify.annotations.Nullable;

/** Guesses from the logits of some model, and keeps score of them. */
abstract class ModelGuesser implements Guesser {
    private static final int MOST_PREPARED = 4;

    private record Made(int index, int token) {}

    final Answering answer;
    private final TrackRecord track;
    private final Candidates candidates;
    /** Those that have not been judged yet, whether or not they have been sent. */
    private final Deque<Made> open = new ArrayDeque<>();

    private final TokenList prepared = new TokenList();

    ModelGuesser(Answering answer, TrackRecord track, Candidates candidates) {
        this.answer = answer;
        this.track = track;
        this.candidates = candidates;
    }

    /** For the token after all that the slot holds and then those, as long as the model's own. Null if it has none now. */
    abstract float @Nullable [] logits(TokenList unsent);

    @Override
    public final double confidence() {
        return track.confidence();
    }

    @Override
    public final double nanosPerGuess() {
        return track.nanosPerGuess();
    }

    @Override
    public final int next() {
        return findPrepared() > 0 ? prepared.get(0) : make();
    }

    @Override
    public final boolean prepare() {
        return findPrepared() < MOST_PREPARED && make() != NONE;
    }

    /** They are worthless once another source has sent something else in place of one. */
    private int findPrepared() {
        Slot slot = answer.slot();
        prepared.truncate(0);
        for (Made made : open) {
            if (made.index >= slot.length()) {
                prepared.add(made.token);
            } else if (slot.token(made.index) != made.token) {
                open.removeIf(later -> later.index >= made.index);
                break;
            }
        }
        return prepared.size();
    }

    private int make() {
        long start = System.nanoTime();
        float[] logits = logits(prepared);
        int token = logits == null
                ? Sampler.NO_TOKEN
                : answer.sampler().guess(logits, candidates, answer.ahead() + prepared.size());
        if (token == Sampler.NO_TOKEN) {
            return NONE;
        }
        track.took(System.nanoTime() - start);
        open.add(new Made(answer.slot().length() + prepared.size(), token));
        return token;
    }

    @Override
    public void onToken() {
        int index = answer.tokens().size() - 1;
        int token = answer.tokens().get(index);
        if (!open.isEmpty() && open.getFirst().index == index) {
            track.score(open.removeFirst().token == token);
        }
        if (answer.slot().length() <= index || answer.slot().token(index) != token) {
            open.clear();
        }
        track.onToken(answer.budget());
    }
}
