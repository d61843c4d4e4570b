package dev.caravan.worker.cache;

import static com.google.common.base.Preconditions.checkState;

import dev.caravan.worker.cache.CacheOperations.Kind;
import java.io.IOException;
import java.util.BitSet;
import java.util.List;
import java.util.Objects;
import org.jspecify.annotations.Nullable;

/** Copies of idle slots on each shard's disk, which outlive both the slot and the process. With no folder it keeps none. */
final class DiskCache {
    /** A prefix on disk must give this many more tokens than memory does, or cost this many to forget. */
    private static final int MARGIN = PrefixCache.MIN_SPILL_TOKENS / 2;

    private record Reload(Slot slot, SpillIndex.Entry entry) {}

    private final @Nullable SpillIndex index;
    private final Rewinding rewinding;
    private final CacheOperations operations;
    /** The slots that have not served since they were written or read. */
    private final BitSet saved = new BitSet();

    private @Nullable Reload reload;

    DiskCache(@Nullable SpillFolder folder, Rewinding rewinding, CacheOperations operations) throws IOException {
        this.index = folder == null ? null : new SpillIndex(folder);
        this.rewinding = rewinding;
        this.operations = operations;
    }

    boolean isEmpty() {
        return entries().isEmpty();
    }

    boolean holds(SpillIndex.Entry entry) {
        return entries().contains(entry);
    }

    /** For any thread. */
    int longestCommonStart(TokenList prompt) {
        return entries().stream()
                .mapToInt(entry -> entry.prefix().tokens.commonPrefix(prompt))
                .max()
                .orElse(0);
    }

    /** The prefix of at most {@code room} tokens that serves a prompt best, if it gives much more than memory does. */
    SpillIndex.@Nullable Entry bestFor(TokenList prompt, int inMemory, int room) {
        SpillIndex.Entry best = null;
        int longest = inMemory + MARGIN;
        for (SpillIndex.Entry entry : entries()) {
            int length = entry.prefix().reuseFor(prompt, rewinding).length();
            if (length > longest && entry.prefix().tokens.size() <= room) {
                best = entry;
                longest = length;
            }
        }
        return best;
    }

    /** Returns false if the slot is there already, or is not worth writing. */
    boolean write(Slot slot) {
        if (index == null || saved.get(slot.id()) || slot.length() < PrefixCache.MIN_SPILL_TOKENS) {
            return false;
        }
        long key = index.add(slot);
        for (SpillIndex.Entry earlier : index.entries()) {
            if (earlier.key() != key && supersedes(slot, earlier.prefix())) {
                forget(earlier);
            }
        }
        operations.add(Kind.SPILL, slot.id(), key);
        saved.set(slot.id());
        return true;
    }

    void noteChanging(Slot slot) {
        saved.clear(slot.id());
    }

    void startReading(SpillIndex.Entry entry, Slot slot) {
        operations.add(Kind.RELOAD, slot.id(), entry.key());
        reload = new Reload(slot, entry);
    }

    boolean isReading() {
        return reload != null;
    }

    Slot slotBeingRead() {
        return Objects.requireNonNull(reload).slot();
    }

    /** A prefix that any shard has lost is of no use to the others. */
    void finishReading(boolean everyShardHadIt) {
        Reload finished = Objects.requireNonNull(reload);
        reload = null;
        saved.set(finished.slot().id(), everyShardHadIt);
        if (!everyShardHadIt) {
            forget(finished.entry());
        }
    }

    void checkIntegrity(Slot slot) {
        checkState(
                (slot.use() == Slot.Use.RELOADING)
                        == (reload != null && reload.slot().equals(slot)),
                "%s and the disk disagree on whether it is being read",
                slot);
        checkState(slot.use() != Slot.Use.SERVING || !saved.get(slot.id()), "%s changes, but passes for saved", slot);
    }

    /** An earlier turn of this conversation, or all but the end of one, is not worth its space any more. */
    private boolean supersedes(Slot slot, Prefix earlier) {
        return earlier.tokens.size() <= slot.length()
                && earlier.tokens.size() - slot.commonPrefix(earlier.tokens) < MARGIN
                && (!rewinding.needsCheckpoints() || slot.checkpoints.containsAll(earlier.checkpoints));
    }

    private void forget(SpillIndex.Entry entry) {
        Objects.requireNonNull(index).remove(entry);
        operations.add(Kind.FORGET, 0, entry.key());
    }

    private List<SpillIndex.Entry> entries() {
        return index == null ? List.of() : index.entries();
    }
}
