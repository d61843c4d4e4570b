package dev.caravan.worker.cache;

import dev.caravan.shared.state.InstanceOptions;
import dev.caravan.worker.cache.CacheOperations.Kind;
import dev.caravan.worker.cache.PrefixIndex.Match;
import java.io.IOException;
import java.util.Objects;
import org.jspecify.annotations.Nullable;

/**
 * The driver's picture of what every shard's cache holds. {@link PrefixIndex} says what is known, and three places keep
 * it. This class decides what moves between them.
 *
 * <pre>
 *   CellPool  --- park --->  MainMemory          a slot's tokens are in exactly one of these two
 *             <-- unpark --
 *    |   ^                       |
 *  spill reload                spill
 *    v   |                       v
 *            DiskCache                           copies, which need no slot
 * </pre>
 *
 * Each change is also put in {@link #operations()}, which travel with the next step and are carried out <em>before</em>
 * its rows. So once a slot has rows in the step that is being filled, nothing may be done to it until that step is sent.
 */
public final class PrefixCache {
    /** Shorter prefixes are computed about as fast as they are read from disk. */
    public static final int MIN_SPILL_TOKENS = 128;

    private final CacheOperations operations = new CacheOperations();
    private final Rewinding rewinding;
    private final boolean sharesCells;
    private final PrefixIndex index;
    private final CellPool pool;
    private final MainMemory memory;
    private final DiskCache disk;

    /** A cache that parks nothing. */
    public PrefixCache(int slotCount, int cells, Rewinding rewinding, @Nullable SpillFolder folder) throws IOException {
        this(slotCount, cells, rewinding, folder, Parking.NONE);
    }

    public PrefixCache(int slotCount, int cells, Rewinding rewinding, @Nullable SpillFolder folder, Parking parking)
            throws IOException {
        this.rewinding = rewinding;
        this.sharesCells = rewinding.slidingWindow() == 0
                || (long) rewinding.slidingWindow() * slotCount + InstanceOptions.MAX_STEP_TOKENS <= cells;
        this.index = new PrefixIndex(slotCount, rewinding);
        this.pool = new CellPool(index.slots(), cells);
        this.memory = new MainMemory(index.slots(), pool, parking, operations);
        this.disk = new DiskCache(folder, rewinding, operations);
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
        return Math.max(index.longestPublishedStart(prompt), disk.longestCommonStart(prompt));
    }

    /** How many of a prompt's tokens {@link #acquire} would not have to compute. */
    public int reusable(TokenList prompt) {
        Match match = bestMatch(prompt);
        return match == null ? 0 : match.reuse().length();
    }

    /** The longest start that a prompt has in common with any slot, whether or not it can be reused. */
    public int sharedStart(TokenList prompt) {
        return index.longestCommonStart(prompt);
    }

    public boolean hasIdleSlot() {
        return index.cheapestIdle() != null;
    }

    /** The cells that are free, or would be if every idle slot were emptied. */
    public int obtainableCells() {
        return pool.obtainable();
    }

    /** Takes an idle slot, holding as much of the prompt as the cache can give. */
    public Slot acquire(TokenList prompt, boolean reuseCache) {
        Match match = reuseCache ? bestMatch(prompt) : null;
        Slot slot = match == null ? emptiedSlot() : slotFrom(match.source(), match.reuse());
        slot.enter(Slot.Use.SERVING);
        disk.noteChanging(slot);
        memory.clearPool();
        if (match != null && slot.length() >= MIN_SPILL_TOKENS) {
            index.touch(match.source());
        }
        index.touch(slot);
        index.publish(slot, reuseCache ? prompt : null);
        return slot;
    }

    public void release(Slot slot, boolean keep) {
        if (!keep) {
            truncate(slot, 0);
        }
        slot.enter(Slot.Use.IDLE);
        index.touch(slot);
        index.publish(slot, slot.tokens);
    }

    /** Frees cells by parking or emptying idle slots, oldest first. Returns how many of those wanted there are. */
    public int makeRoom(int cells) {
        while (pool.available() < cells) {
            Slot oldest = index.oldestIdle(slot -> pool.heldBy(slot) > 0);
            if (oldest == null) {
                return pool.available();
            }
            if (!memory.park(oldest)) {
                evict(oldest);
            }
        }
        return cells;
    }

    /** Notes a token that the next step carries, for which {@link #makeRoom} has found a cell. */
    public void append(Slot slot, int token) {
        slot.append(token);
        pool.cover(slot);
    }

    public void truncate(Slot slot, int length) {
        if (length < slot.length()) {
            slot.truncate(length);
            operations.add(Kind.TRUNCATE, slot.id(), slot.positionOf(length));
            pool.keep(slot, length);
            memory.dropPastEndOf(slot);
        }
    }

    /** Lets later prompts start from where the slot is now. */
    public void checkpoint(Slot slot) {
        memory.saveCheckpoint(slot);
    }

    /** Forgets parked prefixes whose memory another instance has been given. */
    public void trimParked() {
        while (memory.isOverfull()) {
            evict(Objects.requireNonNull(index.oldestIdle(memory::holds)));
        }
    }

    /** Writes one idle slot to disk, if any is not there yet, so that it survives a restart. */
    public void spillOne() {
        for (Slot slot : index.slots()) {
            if (slot.isIdle() && disk.write(slot)) {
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
        SpillIndex.Entry entry = disk.isEmpty() || !hasIdleSlot()
                ? null
                : disk.bestFor(prompt, reusable(prompt), pool.obtainable() - promisedCells);
        if (entry == null) {
            return false;
        }
        Slot slot = emptiedSlot();
        makeRoom(entry.prefix().tokens.size());
        if (!disk.holds(entry)) {
            // Making room has written a later turn of the same conversation in its place.
            return startReload(prompt, promisedCells);
        }
        memory.makeRoomForCheckpoints(entry.prefix().checkpoints.size());
        slot.fillFrom(entry.prefix());
        slot.checkpoints.addAll(entry.prefix().checkpoints);
        slot.enter(Slot.Use.RELOADING);
        pool.cover(slot);
        disk.startReading(entry, slot);
        return true;
    }

    /** While this is so, nothing may be acquired: the slot's content is not known yet. */
    public boolean isReloading() {
        return disk.isReading();
    }

    /** Called once every shard has tried. */
    public void finishReload(boolean everyShardHadIt) {
        release(disk.slotBeingRead(), everyShardHadIt);
        disk.finishReading(everyShardHadIt);
    }

    /** Throws if the index and the places disagree. It visits every cell, so it is for tests. */
    void checkIntegrity() {
        index.checkIntegrity();
        memory.checkIntegrity();
        pool.checkIntegrity();
        index.slots().forEach(disk::checkIntegrity);
    }

    private @Nullable Match bestMatch(TokenList prompt) {
        Match best = null;
        for (Match match : index.matches(prompt)) {
            if ((best == null || isBetter(match, best)) && isWithinReach(match)) {
                best = match;
            }
        }
        return best;
    }

    private boolean isWithinReach(Match match) {
        Slot source = match.source();
        return !memory.holds(source)
                || (MainMemory.isWorthFetching(source, match.reuse().length()) && source.length() <= pool.obtainable());
    }

    /** Of two that give as much, an idle one needs no copy, one in the pool no fetching, and a shorter one loses less. */
    private boolean isBetter(Match match, Match best) {
        int gain = match.reuse().length() - best.reuse().length();
        Slot source = match.source();
        Slot rival = best.source();
        if (gain != 0 || !source.isIdle()) {
            return gain > 0;
        }
        return !rival.isIdle() || memory.holds(rival) || (!memory.holds(source) && source.length() < rival.length());
    }

    /** The source itself cut back, or a copy of it, or, if a busy source leaves no room for a copy, an empty slot. */
    private Slot slotFrom(Slot source, Prefix.Reuse reuse) {
        if (memory.holds(source)) {
            memory.clearPool();
            makeRoom(source.length());
            memory.unpark(source);
        }
        // Cutting a long conversation back to the system prompt that it shares with this one would waste it.
        boolean inPlace =
                source.isIdle() && (reuse.length() >= source.length() / 2 || source.equals(index.cheapestIdle()));
        if (!inPlace) {
            Slot target = emptiedSlot();
            if (makeRoomForCopy(source, reuse)) {
                copy(source, target, reuse);
                return target;
            }
            if (!source.isIdle()) {
                return target;
            }
        }
        if (source.length() - reuse.length() >= MIN_SPILL_TOKENS) {
            disk.write(source);
        }
        rewind(source, source, reuse);
        return source;
    }

    /** The source counts as busy meanwhile, so that the room is not made at its cost. */
    private boolean makeRoomForCopy(Slot source, Prefix.Reuse reuse) {
        Slot.Use use = source.use();
        source.enter(Slot.Use.SERVING);
        int wanted = ownCells(source, reuse);
        boolean found = wanted == 0 || (pool.obtainable() >= wanted && makeRoom(wanted) == wanted);
        source.enter(use);
        return found;
    }

    /** The cells that a copy does not share: all that it restores, before it is cut back to what is reused. */
    private int ownCells(Slot source, Prefix.Reuse reuse) {
        Prefix.Checkpoint checkpoint = reuse.checkpoint();
        return sharesCells ? 0 : checkpoint == null ? source.length() : checkpoint.length();
    }

    private void copy(Slot source, Slot target, Prefix.Reuse reuse) {
        operations.add(Kind.COPY_FROM, target.id(), source.id());
        target.fillFrom(source);
        pool.share(source, target, ownCells(source, reuse));
        if (rewinding.needsCheckpoints() && reuse.checkpoint() == null) {
            memory.unshareState(target);
        }
        rewind(target, source, reuse);
    }

    private void rewind(Slot slot, Slot source, Prefix.Reuse reuse) {
        if (reuse.checkpoint() != null) {
            memory.restoreCheckpoint(slot, source, reuse.checkpoint());
        }
        truncate(slot, reuse.length());
    }

    private Slot emptiedSlot() {
        Slot slot = Objects.requireNonNull(index.cheapestIdle());
        evict(slot);
        return slot;
    }

    private void evict(Slot slot) {
        disk.write(slot);
        truncate(slot, 0);
        index.publish(slot, null);
    }
}
