package dev.caravan.worker.guess;

import dev.caravan.worker.cache.Slot;
import dev.caravan.worker.cache.TokenList;
import dev.caravan.worker.compute.PredictionHead;
import dev.caravan.worker.sampling.Candidates;
import java.lang.foreign.MemorySegment;
import org.jspecify.annotations.Nullable;

/** Guesses from the model's own prediction layers. */
public final class PredictionSource implements GuessSource {
    private final PredictionHead head;
    private final TrackRecord track = new TrackRecord();
    private final Candidates candidates;
    private final float[] logits;
    private final MemorySegment logitBytes;

    public PredictionSource(PredictionHead head) {
        this.head = head;
        this.candidates = new Candidates(head.vocabularySize());
        this.logits = new float[head.vocabularySize()];
        this.logitBytes = MemorySegment.ofArray(logits);
        head.pause(false);
    }

    @Override
    public Guesser open(Answering answer) {
        return new Chain(answer);
    }

    /** A chain starts at the newest sampled token, and goes on through the guesses on the head's own hidden rows. */
    private final class Chain extends ModelGuesser {
        /** The index of the token that the chain takes next, or 0 if it must start again. */
        private int next;

        Chain(Answering answer) {
            super(answer, track, candidates);
        }

        @Override
        public String source() {
            return "mtp";
        }

        @Override
        float @Nullable [] logits(TokenList unsent) {
            Slot slot = answer.slot();
            int first = answer.tokens().size() - 1;
            int end = slot.length() + unsent.size();
            for (next = next > first && next < end ? next : first; next < end; next++) {
                int token = next < slot.length() ? slot.token(next) : unsent.get(next - slot.length());
                if (!head.predict(slot.id(), token, slot.positionOf(next), next > first, logitBytes)) {
                    next = 0;
                    return null;
                }
            }
            return logits;
        }

        @Override
        public void onToken() {
            super.onToken();
            next = 0;
            head.pause(track.isResting());
        }
    }
}
