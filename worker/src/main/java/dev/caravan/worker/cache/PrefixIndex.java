package dev.caravan.worker.cache;

import static com.google.common.base.Preconditions.checkState;

import java.util.List;
import java.util.concurrent.atomic.AtomicReferenceArray;
import java.util.stream.IntStream;
import org.jspecify.annotations.Nullable;

/** The slots: what each holds, who has it, and when it was last used. It moves nothing, and sends the shards nothing. */
final class PrefixIndex {
    private final List<Slot> slots;
    private final Rewinding rewinding;
    /** Copies for other threads: what an idle slot holds, or the prompt that a serving one is about to. */
    private final AtomicReferenceArray<@Nullable Published> published;

    private long requests;

    private record Published(Prefix prefix, boolean serving) {}

    PrefixIndex(int slotCount, Rewinding rewinding) {
        this.slots = IntStream.range(0, slotCount).mapToObj(Slot::new).toList();
        this.rewinding = rewinding;
        this.published = new AtomicReferenceArray<>(slotCount);
    }

    List<Slot> slots() {
        return slots;
    }

    Rewinding rewinding() {
        return rewinding;
    }

    /** The cache's clock, which counts requests. */
    long now() {
        return requests;
    }

    void countRequest() {
        requests++;
    }

    /** For any thread. A prompt that is being read leaves a checkpoint wherever another asks for one. */
    int longestPublishedReuse(TokenList prompt) {
        int longest = 0;
        for (int i = 0; i < published.length(); i++) {
            Published told = published.get(i);
            if (told != null) {
                longest = Math.max(
                        longest,
                        told.serving
                                ? told.prefix.tokens.commonPrefix(prompt)
                                : told.prefix.reuseFor(prompt, rewinding).length());
            }
        }
        return longest;
    }

    void publishServing(Slot slot, @Nullable TokenList prompt) {
        Prefix coming = new Prefix();
        if (prompt != null) {
            coming.tokens.become(prompt, prompt.size());
        }
        published.set(slot.id(), new Published(coming, true));
    }

    void publishIdle(Slot slot) {
        published.set(slot.id(), new Published(slot.upTo(slot.length()), false));
    }

    void checkIntegrity() {
        for (Slot slot : slots) {
            slot.checkIntegrity();
            Published told = published.get(slot.id());
            TokenList tokens = told == null ? new TokenList() : told.prefix.tokens;
            checkState(
                    !slot.isIdle() || (tokens.size() == slot.length() && slot.commonPrefix(tokens) == tokens.size()),
                    "Other threads are told of tokens that %s does not hold",
                    slot);
        }
    }
}
