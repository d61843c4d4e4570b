package dev.caravan.worker.driver;

import dev.caravan.worker.cache.PrefixCache;
import dev.caravan.worker.cache.Slot;
import dev.caravan.worker.cache.TokenList;
import java.util.List;
import java.util.NavigableMap;
import java.util.TreeMap;
import java.util.function.IntPredicate;
import java.util.stream.IntStream;

/** Where in its prompt a generation is still to leave checkpoints. A chunk ends at each. */
final class CheckpointPlan {
    /** Below this, waiting for another prompt or leaving a checkpoint costs more than it saves. */
    static final int WORTH_SHARING = 32;

    /** The next turn's prompt usually departs from this one in its last few tokens, the generation prompt. */
    private static final int NEAR_END = 8;

    private static final int LONGEST_GENERATION_PROMPT = 64;
    private static final int FAR_FROM_END = 256;
    /** A prompt that is read at once gets about this many along the way, at most. */
    private static final int MOST_SPACED = 32;

    private final TokenList tokens;
    private final List<Integer> landmarks;
    /** Each with whether it is a landmark. */
    private final NavigableMap<Integer, Boolean> due = new TreeMap<>();

    CheckpointPlan(TokenList tokens, List<Integer> landmarks) {
        this.tokens = tokens;
        this.landmarks = landmarks;
    }

    /**
     * Plans them all.
     *
     * @param departure where this prompt departs from an earlier one, as the next is likely to
     * @param isControl control tokens mark where messages end and begin
     */
    void begin(int cached, int departure, int chunk, IntPredicate isControl) {
        int end = stableLength(isControl);
        IntStream.concat(
                        IntStream.of(tokens.size() - FAR_FROM_END, end, departure),
                        landmarks.stream().mapToInt(Integer::intValue))
                .filter(at -> Math.min(at, end) >= cached + WORTH_SHARING)
                .forEach(at ->
                        add(Math.min(at, end), cached, landmarks.contains(at) || (at == departure && isInOpening(at))));
        int spacing = chunk * Math.ceilDiv(tokens.size() - cached, chunk * MOST_SPACED);
        for (int last = cached; last + spacing < tokens.size() - FAR_FROM_END; ) {
            int at = last + spacing;
            while (at > last + spacing / 2 && !isControl.test(tokens.get(at))) {
                at--;
            }
            last = isControl.test(tokens.get(at)) ? at : last + spacing;
            add(last, cached, false);
        }
    }

    /** For another prompt that waits to start from there. */
    void addForSharing(int at, int sent, int length) {
        if (at < length - NEAR_END) {
            add(at, sent, true);
        }
    }

    /** Leaves one if it is due just where the slot is. */
    void takeDue(Slot slot, PrefixCache cache) {
        Boolean landmark = due.remove(slot.length());
        if (landmark != null && landmark) {
            cache.landmark(slot);
        } else if (landmark != null) {
            cache.checkpoint(slot);
        }
    }

    int nextOr(int end) {
        return due.isEmpty() ? end : due.firstKey();
    }

    void clear() {
        due.clear();
    }

    private boolean isInOpening(int at) {
        return landmarks.isEmpty() || at < landmarks.getFirst();
    }

    /** A vocabulary that spells its generation prompt in many tokens may change all that follows the last control token. */
    private int stableLength(IntPredicate isControl) {
        int nearEnd = tokens.size() - NEAR_END;
        for (int at = tokens.size(); at > Math.max(1, tokens.size() - LONGEST_GENERATION_PROMPT); at--) {
            if (isControl.test(tokens.get(at - 1))) {
                return Math.min(at, nearEnd);
            }
        }
        return nearEnd;
    }

    /** One that would fall inside a picture goes before it. */
    private void add(int wanted, int sent, boolean landmark) {
        int at = tokens.outsideMedia(wanted);
        if (at >= sent) {
            due.merge(at, landmark, Boolean::logicalOr);
        }
    }
}
