package dev.caravan.worker.cache;

import static com.google.common.base.Preconditions.checkState;

import java.util.List;
import java.util.concurrent.atomic.AtomicReferenceArray;
import java.util.function.Predicate;
import java.util.stream.IntStream;
import org.jspecify.annotations.Nullable;

/** What is known: each slot's tokens, who has it, and when it was last used. It moves nothing, and sends the shards nothing. */
final class PrefixIndex {
    /** A slot that a prompt can start from, and how. */
    record Match(Slot source, Prefix.Reuse reuse) {}

    private final List<Slot> slots;
    private final Rewinding rewinding;
    /** Copies for other threads: what an idle slot holds, or the prompt that a serving one is about to. */
    private final AtomicReferenceArray<@Nullable TokenList> published;

    private long clock;

    PrefixIndex(int slotCount, Rewinding rewinding) {
        this.slots = IntStream.range(0, slotCount).mapToObj(Slot::new).toList();
        this.rewinding = rewinding;
        this.published = new AtomicReferenceArray<>(slotCount);
    }

    List<Slot> slots() {
        return slots;
    }

    /** What each slot could give a prompt, leaving out those that could give nothing. */
    List<Match> matches(TokenList prompt) {
        return slots.stream()
                .map(slot -> new Match(slot, slot.reuseFor(prompt, rewinding)))
                .filter(match -> match.reuse.length() > 0)
                .toList();
    }

    int longestCommonStart(TokenList prompt) {
        return slots.stream().mapToInt(slot -> slot.commonPrefix(prompt)).max().orElse(0);
    }

    /** For any thread. */
    int longestPublishedStart(TokenList prompt) {
        int longest = 0;
        for (int i = 0; i < published.length(); i++) {
            TokenList tokens = published.get(i);
            longest = Math.max(longest, tokens == null ? 0 : tokens.commonPrefix(prompt));
        }
        return longest;
    }

    /** The idle slot that costs least to take: an empty one, or else the one used longest ago. */
    @Nullable
    Slot cheapestIdle() {
        for (Slot slot : slots) {
            if (slot.isIdle() && slot.length() == 0) {
                return slot;
            }
        }
        return oldestIdle(_ -> true);
    }

    @Nullable
    Slot oldestIdle(Predicate<Slot> wanted) {
        Slot oldest = null;
        for (Slot slot : slots) {
            if (slot.isIdle() && wanted.test(slot) && (oldest == null || slot.lastUsed() < oldest.lastUsed())) {
                oldest = slot;
            }
        }
        return oldest;
    }

    void touch(Slot slot) {
        slot.usedAt(++clock);
    }

    void publish(Slot slot, @Nullable TokenList tokens) {
        published.set(slot.id(), tokens == null ? null : tokens.copy());
    }

    void checkIntegrity() {
        for (Slot slot : slots) {
            slot.checkIntegrity();
            TokenList told = published.get(slot.id());
            int toldLength = told == null ? 0 : told.size();
            checkState(
                    !slot.isIdle()
                            || (toldLength == slot.length() && (told == null || slot.commonPrefix(told) == toldLength)),
                    "Other threads are told of tokens that %s does not hold",
                    slot);
        }
    }
}
