package dev.caravan.worker.guess;

import dev.caravan.shared.generation.MediaTokens;
import dev.caravan.worker.cache.Marks;
import dev.caravan.worker.cache.Slot;
import dev.caravan.worker.cache.TokenList;
import dev.caravan.worker.sampling.Candidates;
import org.jspecify.annotations.Nullable;

/** Keeps one of a draft model's sequences in step with an answer. It reads nothing until its guesses are wanted. */
final class DraftGuesser extends ModelGuesser {
    /** A draft that is no further behind reads the rest with its next guess. */
    private static final int NEAR = 32;
    /** The next turn's prompt usually departs from this one in its last few tokens. */
    private static final int CHECKPOINT_FROM_END = 8;

    private final DraftSource draft;
    /** The answer's tokens without those of pictures, and then the guesses. */
    private final TokenList text;

    private final int checkpointAt;
    private int copied;
    private int confirmed;
    private int credit;
    private @Nullable Slot held;
    private Marks.@Nullable Mark mark;

    DraftGuesser(DraftSource draft, Answering answer, TrackRecord track, Candidates candidates) {
        super(answer, track, candidates);
        this.draft = draft;
        this.text = new TokenList(answer.tokens().scope());
        copyText();
        this.checkpointAt = draft.cache.rewinding().needsCheckpoints() && answer.usePrefixCache()
                ? confirmed - CHECKPOINT_FROM_END
                : 0;
    }

    @Override
    public boolean catchUp(int tokens) {
        copyText();
        Slot slot = slot();
        if (confirmed - slot.length() > NEAR && (credit += tokens) >= NEAR) {
            dropWrongGuesses(slot);
            readConfirmed(slot, Math.min(confirmed - 1, slot.length() + credit), false);
            credit = 0;
        }
        return confirmed - slot.length() <= NEAR;
    }

    @Override
    float @Nullable [] logits(TokenList unsent) {
        copyText();
        for (int at = 0; at < unsent.size(); at++) {
            text.add(unsent.get(at));
        }
        Slot slot = slot();
        dropWrongGuesses(slot);
        if (!readConfirmed(slot, confirmed, text.size() == confirmed)) {
            return null;
        }
        if (draft.cache.rewinding().recurrent() && slot.length() == confirmed && text.size() > confirmed) {
            dropMark();
            if (!draft.marks.anyFree()) {
                return null;
            }
            mark = draft.marks.set(slot, confirmed);
        }
        return draft.read(slot, text, text.size(), true) ? draft.lastLogits() : null;
    }

    @Override
    public void close() {
        Slot slot = held;
        if (slot != null) {
            copyText();
            cutBack(slot, Math.min(confirmed, slot.commonPrefix(text)));
            dropMark();
            draft.cache.release(slot, answer.usePrefixCache());
        }
    }

    private void copyText() {
        text.truncate(confirmed);
        for (; copied < answer.tokens().size(); copied++) {
            if (!MediaTokens.isMedia(answer.tokens().get(copied))) {
                text.add(answer.tokens().get(copied));
            }
        }
        confirmed = text.size();
        for (int index = copied; index < answer.slot().length(); index++) {
            text.add(answer.slot().token(index));
        }
    }

    private Slot slot() {
        if (held == null) {
            held = draft.cache.acquire(text, answer.usePrefixCache());
        }
        return held;
    }

    private boolean readConfirmed(Slot slot, int end, boolean wantsLogits) {

        if (slot.length() < checkpointAt
                && checkpointAt > NEAR
                && end > checkpointAt
                && !draft.read(slot, text, checkpointAt, false)) {
            return false;
        }
        if (slot.length() == checkpointAt && checkpointAt > NEAR) {
            draft.cache.checkpoint(slot);
        }
        return draft.read(slot, text, end, wantsLogits);
    }

    private void dropWrongGuesses(Slot slot) {
        cutBack(slot, Math.min(slot.commonPrefix(text), text.size() - 1));
    }

    /** A window that has lost a few cells only guesses a little worse, so it is simply cut. */
    private void cutBack(Slot slot, int length) {
        if (length >= slot.length()) {
            return;
        }
        if (mark != null && mark.length() <= length) {
            draft.marks.returnTo(mark, slot);
        } else {
            draft.cache.truncate(slot, draft.cache.rewinding().recurrent() ? 0 : length);
        }
        dropMark();
    }

    private void dropMark() {
        if (mark != null) {
            draft.marks.drop(mark);
            mark = null;
        }
    }

    @Override
    public String source() {
        return "draft_model";
    }
}
