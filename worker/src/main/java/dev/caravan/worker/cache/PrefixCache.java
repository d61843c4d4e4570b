package dev.caravan.worker.cache;

import static com.google.common.base.Preconditions.checkState;

import dev.caravan.shared.state.InstanceOptions;
import java.io.IOException;
import java.util.Comparator;
import java.util.List;
import java.util.Objects;
import java.util.Optional;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * The driver's picture of what every shard's cache holds. Three places keep prefixes, and this class decides which of them
 * a prompt starts from. {@link SlotFiller} brings a prefix into a slot, and {@link Vacancies} takes it out.
 *
 * <pre>
 *   CellPool     slots, on the device, where a step can use them
 *   MainMemory   parked prefixes and all checkpoints, within a number of bytes
 *   DiskCache    copies that outlive the process
 * </pre>
 *
 * Each change is also put in {@link #operations()}, which travel with the next step and are carried out <em>before</em>
 * its rows. So once a slot has rows in the step that is being filled, nothing may be done to it until that step is sent.
 */
public final class PrefixCache {
    /** Shorter prefixes are computed about as fast as they are read from disk. */
    public static final int MIN_SPILL_TOKENS = 128;

    /** A prefix on disk must give this many more tokens than memory does. */
    private static final int DISK_MARGIN = MIN_SPILL_TOKENS / 2;

    private final CacheOperations operations = new CacheOperations();
    private final Rewinding rewinding;
    private final boolean sharesCells;
    private final PrefixIndex index;
    private final CellPool pool;
    private final MainMemory memory;
    private final DiskCache disk;
    private final Vacancies vacancies;
    private final SlotFiller filler;

    private @Nullable Reload reload;

    private record Reload(Slot slot, Match match) {}

    /**
     * What the cache can do for a prompt, given room.
     *
     * @param reusable the tokens that need not be computed
     * @param cells those that it needs to be read, beyond what it shares with running requests
     */
    public record Offer(int reusable, int cells) {}

    /** The known prefix that has most in common with a prompt, whether or not that can be reused. */
    public record Nearest(int common, int length) {}

    /** A cache that parks nothing. */
    public PrefixCache(int slotCount, int cells, Rewinding rewinding, @Nullable SpillFolder folder) throws IOException {
        this(slotCount, cells, rewinding, folder, Keeping.NONE);
    }

    /** @deprecated Use the constructor that takes a {@link Keeping}. */
    @Deprecated
    public PrefixCache(int slotCount, int cells, Rewinding rewinding, @Nullable SpillFolder folder, Parking parking)
            throws IOException {
        this(
                slotCount,
                cells,
                rewinding,
                folder,
                new Keeping(() -> Keeping.spareCells(parking.allowedCells().getAsInt()), false, parking.clearsPool()));
    }

    public PrefixCache(int slotCount, int cells, Rewinding rewinding, @Nullable SpillFolder folder, Keeping keeping)
            throws IOException {
        this.rewinding = rewinding;
        this.sharesCells = rewinding.slidingWindow() == 0
                || (long) rewinding.slidingWindow() * slotCount + InstanceOptions.MAX_STEP_TOKENS <= cells;
        this.index = new PrefixIndex(slotCount, rewinding);
        this.pool = new CellPool(index.slots(), cells);
        this.disk = new DiskCache(folder, new Shelf(keeping.inPieces(), rewinding), operations);
        this.memory = new MainMemory(index, disk, keeping, operations);
        this.vacancies = new Vacancies(index, pool, memory, disk, operations, keeping.clearsPool());
        this.filler = new SlotFiller(index, pool, memory, disk, vacancies, operations, sharesCells);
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
        return Stream.concat(memory.parked().stream(), disk.prefixes().stream())
                .mapToInt(prefix -> prefix.reuseFor(prompt, rewinding).length())
                .reduce(index.longestPublishedReuse(prompt), Math::max);
    }

    /** How many of a prompt's tokens {@link #acquire} would not have to compute. */
    public int reusable(TokenList prompt) {
        return inMemory(prompt, pool.obtainable()).map(Match::length).orElse(0);
    }

    public Offer offerFor(TokenList prompt) {
        return onDisk(prompt, pool.capacity())
                .or(() -> inMemory(prompt, pool.capacity()))
                .map(match -> new Offer(
                        match.length(),
                        Math.max(prompt.size(), match.cellsToLoad()) - filler.cellsSharedWithOthers(match)))
                .orElse(new Offer(0, prompt.size()));
    }

    /** @deprecated Use {@link #nearest}. */
    @Deprecated
    public int sharedStart(TokenList prompt) {
        return nearest(prompt).common();
    }

    /** Of two with as much in common, the shorter. */
    public Nearest nearest(TokenList prompt) {
        return Stream.of(index.slots(), memory.parked(), disk.prefixes())
                .<Prefix>flatMap(List::stream)
                .map(prefix -> new Nearest(prefix.tokens.commonPrefix(prompt), prefix.tokens.size()))
                .filter(known -> known.common > 0)
                .max(Comparator.comparingInt(Nearest::common).thenComparingInt(known -> -known.length))
                .orElse(new Nearest(0, 0));
    }

    public boolean hasIdleSlot() {
        return index.slots().stream().anyMatch(Slot::isIdle);
    }

    /** The cells that are free, or would be if every idle slot were emptied. */
    public int obtainableCells() {
        return pool.obtainable();
    }

    /** The part of the pool that is not to be had. */
    public double partInUse() {
        return 1 - (double) pool.obtainable() / pool.capacity();
    }

    /** Takes an idle slot, holding as much of the prompt as the pool and main memory can give. */
    public Slot acquire(TokenList prompt, boolean reuseCache) {
        index.countRequest();
        Slot slot = (reuseCache ? inMemory(prompt, pool.obtainable()) : Optional.<Match>empty())
                .map(match -> slotFrom(match, prompt))
                .orElseGet(vacancies::emptiedSlot);
        slot.enter(Slot.Use.SERVING);
        slot.tokens.moveTo(prompt.scope());
        slot.written = 0;
        slot.promptLength = prompt.size();
        vacancies.clearPool();
        index.publishServing(slot, reuseCache ? prompt : null);
        return slot;
    }

    public void release(Slot slot, boolean keep) {
        if (!keep) {
            truncate(slot, 0);
        }
        slot.enter(Slot.Use.IDLE);
        slot.lastUsed = index.now();
        index.publishIdle(slot);
    }

    /** Frees cells by parking or emptying idle slots. Returns how many of those wanted there are. */
    public int makeRoom(int cells) {
        return vacancies.makeRoom(cells);
    }

    /** Notes a token that the next step carries, for which {@link #makeRoom} has found a cell. */
    public void append(Slot slot, int token) {
        slot.append(token);
        pool.cover(slot);
    }

    public void truncate(Slot slot, int length) {
        vacancies.truncate(slot, length);
    }

    /** Lets later prompts start from where the slot is now. */
    public void checkpoint(Slot slot) {
        memory.saveCheckpoint(slot, false);
    }

    /** The same, where they are expected to. Such a checkpoint is kept longest. */
    public void landmark(Slot slot) {
        memory.saveCheckpoint(slot, true);
    }

    /** Forgets what is parked in memory that another instance has been given. */
    public void trimParked() {
        memory.followAllowance();
    }

    /** Has parked prefixes written to disk. That takes nothing from the compute thread. */
    public void spillParked() {
        memory.parked().forEach(disk::write);
    }

    /** Writes one idle slot to disk, or a piece of it, if any is not there yet, so that it survives a restart. */
    public void spillOne() {
        index.slots().stream()
                .filter(slot -> slot.isIdle() && disk.lacks(slot))
                .findFirst()
                .ifPresent(slot -> {
                    Prefix parked = memory.park(slot, MainMemory.AT_LITTLE_COST);
                    if (parked == null) {
                        disk.writeThrough(slot, 1);
                    } else {
                        disk.write(parked);
                        slot.written = slot.length();
                    }
                });
    }

    /**
     * Starts to read a prefix from disk into an idle slot, if one there serves the prompt much better than memory does.
     *
     * @param promisedCells cells that running requests will still need
     */
    public boolean startReload(TokenList prompt, int promisedCells) {
        Match match = hasIdleSlot()
                ? onDisk(prompt, pool.obtainable() - promisedCells).orElse(null)
                : null;
        if (match == null) {
            return false;
        }
        disk.spare(match.source());
        Slot slot = vacancies.emptiedSlot();
        slot.enter(Slot.Use.RELOADING);
        filler.load(match, slot);
        slot.tokens.moveTo(prompt.scope());
        reload = new Reload(slot, match);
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
        disk.spare(null);
        Saved.Checkpoint checkpoint = finished.match.reuse().checkpoint();
        if (!everyShardHadIt) {
            disk.forget(List.of(finished.match.source()));
        } else if (checkpoint != null) {
            memory.saveCheckpoint(finished.slot, checkpoint.landmark());
        }
        release(finished.slot, everyShardHadIt);
        finished.slot.written = finished.slot.length();
    }

    /** Throws if the index and the places disagree. It visits every cell, so it is for tests. */
    void checkIntegrity() {
        index.checkIntegrity();
        pool.checkIntegrity();
        memory.checkIntegrity();
        disk.prefixes().forEach(Prefix::checkIntegrity);
        for (Slot slot : index.slots()) {
            checkState(
                    (slot.use() == Slot.Use.RELOADING) == (reload != null && reload.slot.equals(slot)),
                    "%s and the disk disagree on whether it is being read",
                    slot);
        }
    }

    private Optional<Match> inMemory(TokenList prompt, int room) {
        Optional<Match> inPool = Match.best(index.slots(), prompt, rewinding, room);
        return better(memory.parked(), prompt, room, inPool.map(Match::length).orElse(0))
                .or(() -> inPool);
    }

    private Optional<Match> onDisk(TokenList prompt, int room) {
        return disk.prefixes().isEmpty()
                ? Optional.empty()
                : better(
                        disk.prefixes(),
                        prompt,
                        room,
                        inMemory(prompt, room).map(Match::length).orElse(0) + DISK_MARGIN);
    }

    /** The best match outside the pool, if it gives more than so many tokens and there is room to load it. */
    private Optional<Match> better(List<Prefix> sources, TokenList prompt, int room, int tokens) {
        return Match.best(sources, prompt, rewinding, pool.capacity())
                .filter(match ->
                        match.length() > tokens && match.cellsToLoad() - filler.cellsSharedWithOthers(match) <= room);
    }

    private Slot slotFrom(Match match, TokenList prompt) {
        Prefix source = match.source();
        memory.spare(match);
        Slot slot;
        if (source instanceof Slot inPool) {
            slot = filler.reuse(inPool, match.reuse(), inPool.isReplacedAt(inPool.commonPrefix(prompt)));
        } else {
            // Its pieces spare the next parking a copy, unless this prompt only shares its start.
            source.lastUsed = 2 * match.length() >= source.tokens.size() ? index.now() : source.lastUsed;
            slot = vacancies.emptiedSlot();
            slot.enter(Slot.Use.SERVING);
            filler.load(match, slot);
            slot.adoptCheckpoints(source, match.length());
        }
        memory.spare(null);
        return slot;
    }
}
