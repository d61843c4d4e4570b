package dev.caravan.worker.cache;

import static com.google.common.base.Preconditions.checkState;

import dev.caravan.worker.cache.CacheOperations.Kind;
import dev.caravan.worker.cache.Saved.Checkpoint;
import dev.caravan.worker.cache.Saved.Piece;
import java.util.Comparator;
import java.util.Optional;

/** Makes a slot hold what a {@link Match} gives: by cutting its source back, by copying it, or by loading its pieces. */
final class SlotFiller {
    private final PrefixIndex index;
    private final CellPool pool;
    private final MainMemory memory;
    private final DiskCache disk;
    private final Vacancies vacancies;
    private final CacheOperations operations;
    private final boolean sharesCells;

    /** A slot whose first cells need not be loaded. */
    private record Donor(Slot slot, int length) {}

    SlotFiller(
            PrefixIndex index,
            CellPool pool,
            MainMemory memory,
            DiskCache disk,
            Vacancies vacancies,
            CacheOperations operations,
            boolean sharesCells) {
        this.index = index;
        this.pool = pool;
        this.memory = memory;
        this.disk = disk;
        this.vacancies = vacancies;
        this.operations = operations;
        this.sharesCells = sharesCells;
    }

    /** The cells that it would share with running requests, and that are paid for already. */
    int cellsSharedWithOthers(Match match) {
        if (match.source() instanceof Slot slot) {
            return sharesCells ? pool.busyAmong(slot, match.length()) : 0;
        }
        return donorFor(match)
                .filter(donor -> !donor.slot.isIdle())
                .map(Donor::length)
                .orElse(0);
    }

    /**
     * The source itself cut back, or a copy of it, or, if a busy source leaves no room for a copy, an empty slot.
     *
     * @param replaced nobody will want the rest of the source
     */
    Slot reuse(Slot source, Prefix.Reuse reuse, boolean replaced) {
        if (!source.isIdle() || !(replaced || canCutBack(source, reuse))) {
            Slot target = vacancies.emptiedSlot();
            if (makeRoomForCopy(source, reuse)) {
                copy(source, target, reuse);
                return target;
            }
            if (!source.isIdle()) {
                return target;
            }
            disk.writeThrough(source, Integer.MAX_VALUE);
        }
        rewind(source, reuse);
        return source;
    }

    /** For a prefix in main memory or on disk, for which the pool can be made to have room. */
    void load(Match match, Slot target) {
        Prefix source = match.source();
        Optional<Donor> donor = donorFor(match);
        int shared = donor.map(Donor::length).orElse(0);
        int length = source.isWhole() ? source.tokens.size() : match.reuse().restoredLength();
        int position = source.tokens.positionsBetween(0, shared);
        target.fillFrom(source, length);
        if (donor.isPresent()) {
            operations.add(Kind.SHARE_CELLS, target.id(), donor.get().slot.id(), position);
            pool.share(donor.get().slot, target, shared, 0);
        }
        vacancies.clearPool();
        int wanted = shared == length ? 0 : match.cellsToLoad() - shared;
        checkState(vacancies.makeRoom(wanted) == wanted, "A prefix is loaded with no room for it");
        for (int i = 0; i < source.pieces.size(); i++) {
            Piece piece = source.pieces.get(i);
            if (piece.start() >= shared && piece.start() < length) {
                int from = position;
                position += source.tokens.positionsBetween(piece.start(), Math.min(length, source.endOfPiece(i)));
                operations.add(
                        piece.whole() ? Kind.LOAD_WHOLE : Kind.LOAD_CELLS,
                        target.id(),
                        piece.key(),
                        CacheOperations.range(from, position));
            }
        }
        pool.cover(target);
        rewind(target, match.reuse());
    }

    /**
     * The slot that holds most of a match's cells: all that is wanted of them, or up to the start of a piece. A busy one
     * comes first, since its cells are paid for.
     */
    private Optional<Donor> donorFor(Match match) {
        Prefix source = match.source();
        if (!sharesCells || source.isWhole()) {
            return Optional.empty();
        }
        int wanted = match.reuse().restoredLength();
        return index.slots().stream()
                .map(slot -> {
                    int common = Math.min(slot.trusted, slot.commonPrefix(source.tokens));
                    return new Donor(
                            slot,
                            common >= wanted
                                    ? wanted
                                    : source.piecesBefore(common + 1).getLast().start());
                })
                .filter(donor -> donor.length > 0)
                .max(Comparator.comparing((Donor donor) -> !donor.slot.isIdle()).thenComparingInt(Donor::length));
    }

    /** Its end may be another conversation with the same system prompt, so that is parked first, or else left where it is. */
    private boolean canCutBack(Slot source, Prefix.Reuse reuse) {
        if (source.length() - reuse.length() < MainMemory.FEWEST_TO_PARK
                || memory.park(source, MainMemory.IN_PLACE_OF_FORGETTING) != null) {
            return true;
        }
        if (source.equals(vacancies.cheapestIdle()) || (!sharesCells && reuse.length() >= source.length() / 2)) {
            disk.writeThrough(source, Integer.MAX_VALUE);
            return true;
        }
        return false;
    }

    /** The source counts as busy meanwhile, so that the room is not made at its cost. */
    private boolean makeRoomForCopy(Slot source, Prefix.Reuse reuse) {
        Slot.Use use = source.use();
        source.enter(Slot.Use.SERVING);
        int wanted = ownCells(source, reuse);
        boolean found = wanted == 0 || (pool.obtainable() >= wanted && vacancies.makeRoom(wanted) == wanted);
        source.enter(use);
        return found;
    }

    /** The cells that a copy does not share: all that it restores, before it is cut back to what is reused. */
    private int ownCells(Slot source, Prefix.Reuse reuse) {
        return sharesCells ? 0 : reuse.checkpoint() == null ? source.length() : reuse.restoredLength();
    }

    private void copy(Slot source, Slot target, Prefix.Reuse reuse) {
        operations.add(Kind.COPY_FROM, target.id(), source.id());
        target.fillFrom(source, source.length());
        target.adoptCheckpoints(source, reuse.length());
        pool.share(source, target, source.length(), ownCells(source, reuse));
        if (index.rewinding().needsCheckpoints() && reuse.checkpoint() == null) {
            // llama.cpp cannot recycle a windowed cell that two sequences share. Saving and loading gives the copy its
            // own.
            long key = Saved.newKey();
            operations.add(Kind.SAVE_CHECKPOINT, target.id(), key);
            operations.add(Kind.LOAD_CHECKPOINT, target.id(), key);
            operations.add(Kind.DROP, 0, key);
        }
        rewind(target, reuse);
    }

    private void rewind(Slot slot, Prefix.Reuse reuse) {
        Checkpoint checkpoint = reuse.checkpoint();
        if (checkpoint != null) {
            operations.add(Kind.LOAD_CHECKPOINT, slot.id(), checkpoint.key(), checkpoint.section());
            slot.reach = checkpoint.reach();
        }
        vacancies.truncate(slot, reuse.length());
    }
}
