package dev.caravan.worker.cache;

import dev.caravan.shared.generation.MediaTokens;
import dev.caravan.shared.state.InstanceOptions;
import dev.caravan.worker.cache.CacheOperations.Kind;
import java.io.IOException;
import java.util.Arrays;
import java.util.BitSet;
import java.util.Comparator;
import java.util.List;
import java.util.Objects;
import java.util.concurrent.atomic.AtomicReferenceArray;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * The driver's picture of what every shard's cache holds. Each change to it is also put in {@link #operations()}, which
 * travel with the next step.
 */
public final class PrefixCache {
    /** Shorter prefixes are computed about as fast as they are read from disk. */
    public static final int MIN_SPILL_TOKENS = 128;

    private static final int MIN_CHECKPOINTS = 4;

    private final Slot[] slots;
    private final CellPool pool;
    private final Rewinding rewinding;
    private final boolean sharesCells;
    private final Parking parking;
    private final @Nullable SpillIndex disk;
    private final CacheOperations operations = new CacheOperations();
    private final AtomicReferenceArray<@Nullable TokenList> published;
    private @Nullable Reload reload;
    private long clock;

    private record Reload(Slot slot, SpillIndex.Entry entry) {}

    private record Match(Slot source, Prefix.Reuse reuse) {}

    public PrefixCache(int slotCount, int cells, Rewinding rewinding, @Nullable SpillFolder folder) throws IOException {
        this(slotCount, cells, rewinding, folder, Parking.NONE);
    }

    public PrefixCache(int slotCount, int cells, Rewinding rewinding, @Nullable SpillFolder folder, Parking parking)
            throws IOException {
        this.parking = parking;
        this.slots = IntStream.range(0, slotCount).mapToObj(Slot::new).toArray(Slot[]::new);
        this.pool = new CellPool(cells);
        this.rewinding = rewinding;
        this.sharesCells = rewinding.slidingWindow() == 0
                || (long) rewinding.slidingWindow() * slotCount + InstanceOptions.MAX_STEP_TOKENS <= cells;
        this.disk = folder == null ? null : new SpillIndex(folder);
        this.published = new AtomicReferenceArray<>(slotCount);
    }

    public CacheOperations operations() {
        return operations;
    }

    public Rewinding rewinding() {
        return rewinding;
    }

    /**
     * Whether a prefix that several slots have is paid for once. Each needs windowed cells of its own, and llama.cpp has no
     * more of those than the context, so where that is less than a window for each slot, a copy is paid for in full.
     */
    public boolean sharesCells() {
        return sharesCells;
    }

    /** About how much of a prompt is cached, in memory or on disk. For any thread. */
    public int estimateMatch(TokenList prompt) {
        int longest = 0;
        for (int i = 0; i < slots.length; i++) {
            TokenList tokens = published.get(i);
            longest = Math.max(longest, tokens == null ? 0 : tokens.commonPrefix(prompt));
        }
        for (SpillIndex.Entry entry : spilled()) {
            longest = Math.max(longest, entry.prefix().tokens.commonPrefix(prompt));
        }
        return longest;
    }

    /** How many of a prompt's tokens {@link #acquire} would not have to compute. */
    public int reusable(TokenList prompt) {
        return bestMatch(prompt).reuse().length();
    }

    /** The longest start that a prompt has in common with any slot, whether or not it can be reused. */
    public int sharedStart(TokenList prompt) {
        return Arrays.stream(slots)
                .mapToInt(slot -> slot.tokens.commonPrefix(prompt))
                .max()
                .orElse(0);
    }

    public boolean hasIdleSlot() {
        return cheapestIdleSlot() != null;
    }

    /** The cells that are free, or would be if every idle slot were emptied. */
    public int obtainableCells() {
        BitSet held = new BitSet();
        BitSet used = new BitSet();
        for (Slot slot : slots) {
            for (int i = 0; i < slot.cells.size(); i++) {
                used.set(slot.cells.get(i));
                if (slot.use != Slot.Use.IDLE) {
                    held.set(slot.cells.get(i));
                }
            }
        }
        return pool.available() + used.cardinality() - held.cardinality();
    }

    /** Takes an idle slot, holding as much of the prompt as the cache can give. */
    public Slot acquire(TokenList prompt, boolean reuseCache) {
        Match match = bestMatch(prompt);
        Slot source = match.source();
        int length = reuseCache ? match.reuse().length() : 0;
        if (length > 0 && source.parked) {
            clearPool();
            unpark(source);
        }

        // Cutting a long conversation back to the system prompt that it shares with this one would waste it.
        boolean inPlace = length > 0 && source.use == Slot.Use.IDLE && length >= source.length() / 2;
        Slot slot = inPlace ? source : Objects.requireNonNull(cheapestIdleSlot());
        if (length > 0 && !slot.equals(source) && !makeRoomForCopy(source, slot, match.reuse())) {
            slot = source.use == Slot.Use.IDLE ? source : slot;
            length = source.use == Slot.Use.IDLE ? length : 0;
        }
        if (length == 0) {
            evict(slot);
        } else if (slot.equals(source)) {
            if (source.length() - length >= MIN_SPILL_TOKENS) {
                spill(slot);
            }
            rewind(slot, source, match.reuse());
        } else {
            copy(source, slot, match.reuse());
        }
        slot.use = Slot.Use.SERVING;
        slot.onDisk = false;
        clearPool();
        source.lastUsed = length >= MIN_SPILL_TOKENS ? ++clock : source.lastUsed;
        slot.lastUsed = ++clock;
        published.set(slot.id(), reuseCache ? prompt.copy() : null);
        return slot;
    }

    public void release(Slot slot, boolean keep) {
        if (!keep) {
            truncate(slot, 0);
        }
        slot.trusted = Integer.MAX_VALUE;
        slot.use = Slot.Use.IDLE;
        slot.lastUsed = ++clock;
        published.set(slot.id(), slot.tokens.copy());
    }

    /** Frees cells by parking or emptying idle slots, oldest first. Returns how many of those wanted there are. */
    public int makeRoom(int cells) {
        while (pool.available() < cells) {
            Slot oldest = null;
            for (Slot slot : slots) {
                if (slot.use == Slot.Use.IDLE
                        && slot.cells.size() > 0
                        && (oldest == null || slot.lastUsed < oldest.lastUsed)) {
                    oldest = slot;
                }
            }
            if (oldest == null) {
                return pool.available();
            }
            if (!park(oldest)) {
                evict(oldest);
            }
        }
        return cells;
    }

    /** Notes a token that the next step carries, for which {@link #makeRoom} has found a cell. */
    public void append(Slot slot, int token) {
        slot.tokens.add(token);
        slot.cells.add(pool.allocate());
        slot.lag += MediaTokens.sharesPosition(token) ? 1 : 0;
        slot.reach = Math.max(slot.reach, slot.length());
    }

    public void truncate(Slot slot, int length) {
        if (length >= slot.length()) {
            return;
        }
        for (int i = length; i < slot.cells.size(); i++) {
            pool.release(slot.cells.get(i));
        }
        slot.tokens.truncate(length);
        slot.parked = false;
        if (slot.lag > 0) {
            slot.countLag();
        }
        operations.add(Kind.TRUNCATE, slot.id(), slot.positionOf(length));
        slot.cells.truncate(length);
        slot.reach = length == 0 ? 0 : slot.reach;
        for (int i = slot.checkpoints.size() - 1; i >= 0; i--) {
            if (slot.checkpoints.get(i).length() > length) {
                dropCheckpoint(slot, i);
            }
        }
    }

    /** Lets later prompts start from where the slot is now. */
    public void checkpoint(Slot slot) {
        if (slot.checkpoints.stream().noneMatch(checkpoint -> checkpoint.length() == slot.length())) {
            limitCheckpoints(1);
            slot.checkpoints.add(new Prefix.Checkpoint(slot.length(), slot.reach));
            operations.add(Kind.SAVE_CHECKPOINT, slot.id(), slot.length());
        }
    }

    /** Forgets parked prefixes whose memory another instance has been given. */
    public void trimParked() {
        for (Slot slot; (slot = parking.excess(slots)) != null; ) {
            evict(slot);
        }
    }

    /** Writes one idle slot to disk, if any is not there yet, so that it survives a restart. */
    public void spillOne() {
        for (Slot slot : slots) {
            if (slot.use == Slot.Use.IDLE && spill(slot)) {
                return;
            }
        }
    }

    /**
     * Starts to read a prefix from disk into an idle slot, if one there serves the prompt much better than memory does.
     *
     * @param promisedCells cells that running requests will still need
     */
    public boolean startReload(TokenList prompt, int promisedCells) {
        SpillIndex.Entry best = null;
        int longest = reusable(prompt) + MIN_SPILL_TOKENS / 2;
        int room = spilled().isEmpty() ? 0 : obtainableCells() - promisedCells;
        for (SpillIndex.Entry entry : spilled()) {
            int length = entry.prefix().reuseFor(prompt, rewinding).length();
            if (length > longest && entry.prefix().tokens.size() <= room) {
                best = entry;
                longest = length;
            }
        }
        Slot slot = cheapestIdleSlot();
        if (best == null || slot == null) {
            return false;
        }
        evict(slot);
        makeRoom(best.prefix().tokens.size());
        limitCheckpoints(best.prefix().checkpoints.size());
        slot.assign(best.prefix());
        slot.countLag();
        while (slot.cells.size() < slot.length()) {
            slot.cells.add(pool.allocate());
        }
        slot.use = Slot.Use.RELOADING;
        operations.add(Kind.RELOAD, slot.id(), best.key());
        reload = new Reload(slot, best);
        return true;
    }

    /** While this is so, nothing may be acquired: the slot's content is not known yet. */
    public boolean isReloading() {
        return reload != null;
    }

    /** Called once every shard has tried. */
    public void finishReload(boolean everyShardHadIt) {
        Reload finished = Objects.requireNonNull(reload);
        reload = null;
        finished.slot().onDisk = everyShardHadIt;
        release(finished.slot(), everyShardHadIt);
        if (!everyShardHadIt) {
            forget(finished.entry());
        }
    }

    private Match bestMatch(TokenList prompt) {
        Match best = new Match(slots[0], new Prefix.Reuse(0, null));
        for (Slot slot : slots) {
            Prefix.Reuse reuse = slot.reuseFor(prompt, rewinding);
            if (slot.parked && (!Parking.isWorthFetching(slot, reuse.length()) || slot.length() > obtainableCells())) {
                continue;
            }
            int gain = reuse.length() - best.reuse().length();
            if (gain > 0
                    || (gain == 0
                            && slot.use == Slot.Use.IDLE
                            && (best.source().use != Slot.Use.IDLE
                                    || best.source().parked
                                    || (!slot.parked
                                            && slot.length() < best.source().length())))) {
                best = new Match(slot, reuse);
            }
        }
        return best;
    }

    private @Nullable Slot cheapestIdleSlot() {
        Slot cheapest = null;
        for (Slot slot : slots) {
            if (slot.use == Slot.Use.IDLE && slot.length() == 0) {
                return slot;
            }
            if (slot.use == Slot.Use.IDLE && (cheapest == null || slot.lastUsed < cheapest.lastUsed)) {
                cheapest = slot;
            }
        }
        return cheapest;
    }

    /** Empties the target, and as many other idle slots as it takes. */
    private boolean makeRoomForCopy(Slot source, Slot target, Prefix.Reuse reuse) {
        evict(target);
        Slot.Use use = source.use;
        source.use = Slot.Use.SERVING;
        int wanted = ownCells(source, reuse);
        boolean found = wanted == 0 || (obtainableCells() >= wanted && makeRoom(wanted) == wanted);
        source.use = use;
        return found;
    }

    /** The cells that a copy does not share: all that it restores, before it is cut back to what is reused. */
    private int ownCells(Slot source, Prefix.Reuse reuse) {
        Prefix.Checkpoint checkpoint = reuse.checkpoint();
        return sharesCells ? 0 : checkpoint == null ? source.length() : checkpoint.length();
    }

    private void copy(Slot source, Slot target, Prefix.Reuse reuse) {
        int own = ownCells(source, reuse);
        operations.add(Kind.COPY_FROM, target.id(), source.id());
        for (int i = 0; i < source.length(); i++) {
            target.tokens.add(source.tokens.get(i));
            target.cells.add(i < own ? pool.allocate() : pool.share(source.cells.get(i)));
        }
        target.reach = source.reach;
        target.lag = source.lag;
        if (!rewinding.needsCheckpoints() || reuse.checkpoint() != null) {
            rewind(target, source, reuse);
            return;
        }
        // llama.cpp cannot recycle a windowed cell that two sequences share, so the copy gets its own.
        operations.add(Kind.SAVE_CHECKPOINT, target.id(), target.length());
        operations.add(
                Kind.RESTORE_CHECKPOINT, target.id(), CacheOperations.checkpointKey(target.id(), target.length()));
        operations.add(Kind.DROP_CHECKPOINT, target.id(), target.length());
        truncate(target, reuse.length());
    }

    private void rewind(Slot slot, Slot source, Prefix.Reuse reuse) {
        Prefix.Checkpoint checkpoint = reuse.checkpoint();
        if (checkpoint != null) {
            operations.add(
                    Kind.RESTORE_CHECKPOINT,
                    slot.id(),
                    CacheOperations.checkpointKey(source.id(), checkpoint.length()));
            slot.reach = checkpoint.reach();
            // The list is in order of last use.
            source.checkpoints.remove(checkpoint);
            source.checkpoints.add(checkpoint);
        }
        truncate(slot, reuse.length());
    }

    private void clearPool() {
        if (parking.isWorthClearing(slots)) {
            Stream.of(slots).forEach(this::park);
        }
    }

    private boolean park(Slot slot) {
        if (!parking.allows(slot, slots, pool)) {
            return false;
        }
        operations.add(Kind.PARK, slot.id(), 0);
        IntStream.range(0, slot.length()).forEach(at -> pool.release(slot.cells.get(at)));
        slot.cells.truncate(0);
        slot.parked = true;
        return true;
    }

    private void unpark(Slot slot) {
        makeRoom(slot.length());
        while (slot.cells.size() < slot.length()) {
            slot.cells.add(pool.allocate());
        }
        slot.parked = false;
        operations.add(Kind.UNPARK, slot.id(), 0);
    }

    private void evict(Slot slot) {
        spill(slot);
        truncate(slot, 0);
        published.set(slot.id(), null);
    }

    private boolean spill(Slot slot) {
        if (disk == null || slot.onDisk || slot.length() < MIN_SPILL_TOKENS) {
            return false;
        }
        long key = disk.add(slot);
        for (SpillIndex.Entry earlier : disk.entries()) {
            // An earlier turn of this conversation, or all but the end of one, is not worth its space any more.
            TokenList tokens = earlier.prefix().tokens;
            if (earlier.key() != key
                    && tokens.size() <= slot.length()
                    && tokens.size() - tokens.commonPrefix(slot.tokens) < MIN_SPILL_TOKENS / 2
                    && (!rewinding.needsCheckpoints() || slot.checkpoints.containsAll(earlier.prefix().checkpoints))) {
                forget(earlier);
            }
        }
        operations.add(Kind.SPILL, slot.id(), key);
        slot.onDisk = true;
        return true;
    }

    private void forget(SpillIndex.Entry entry) {
        Objects.requireNonNull(disk).remove(entry);
        operations.add(Kind.FORGET, 0, entry.key());
    }

    private List<SpillIndex.Entry> spilled() {
        return disk == null ? List.of() : disk.entries();
    }

    /** Makes room for more, taking from the slot that has most, and of those from the one used longest ago. */
    private void limitCheckpoints(int coming) {
        int excess =
                Arrays.stream(slots).mapToInt(slot -> slot.checkpoints.size()).sum()
                        + coming
                        - Math.max(MIN_CHECKPOINTS, slots.length);
        for (; excess > 0; excess--) {
            Arrays.stream(slots)
                    .filter(slot -> !slot.checkpoints.isEmpty() && slot.use != Slot.Use.RELOADING)
                    .min(Comparator.<Slot>comparingInt(slot -> -slot.checkpoints.size())
                            .thenComparingLong(slot -> slot.lastUsed))
                    .ifPresent(slot -> dropCheckpoint(slot, 0));
        }
    }

    private void dropCheckpoint(Slot slot, int index) {
        operations.add(
                Kind.DROP_CHECKPOINT, slot.id(), slot.checkpoints.remove(index).length());
    }
}
