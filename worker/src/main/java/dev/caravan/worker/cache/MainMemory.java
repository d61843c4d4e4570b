package dev.caravan.worker.cache;

import static com.google.common.base.Preconditions.checkState;

import dev.caravan.worker.cache.CacheOperations.Kind;
import java.util.BitSet;
import java.util.Comparator;
import java.util.List;

/**
 * What each shard keeps in its machine's memory, outside the pool: idle slots that are parked there whole, and
 * checkpoints, which hold the windowed or recurrent state that cutting a slot back cannot restore.
 */
final class MainMemory {
    private static final int MIN_CHECKPOINTS = 4;
    private static final int FEWEST_TO_PARK = 256;
    /** Fewer than this cost a request less than copying them does. */
    private static final int FEWEST_TO_CLEAR = 1024;
    /** Computing a row takes about as long as moving this many cells back. */
    private static final int CELLS_PER_ROW = 100;

    private final List<Slot> slots;
    private final CellPool pool;
    private final Parking parking;
    private final CacheOperations operations;
    private final BitSet parked = new BitSet();

    MainMemory(List<Slot> slots, CellPool pool, Parking parking, CacheOperations operations) {
        this.slots = slots;
        this.pool = pool;
        this.parking = parking;
        this.operations = operations;
    }

    boolean holds(Slot slot) {
        return parked.get(slot.id());
    }

    /** Whether another instance has been given memory that parked slots take. */
    boolean isOverfull() {
        return parkedCells() > parking.allowedCells().getAsInt();
    }

    static boolean isWorthFetching(Slot parkedSlot, int reused) {
        return reused >= parkedSlot.length() / CELLS_PER_ROW;
    }

    /** Returns false if it stays in the pool. A slot that mostly shares its cells would free few of them. */
    boolean park(Slot slot) {
        if (!slot.isIdle()
                || pool.heldBy(slot) < FEWEST_TO_PARK
                || parkedCells() + slot.length() > parking.allowedCells().getAsInt()
                || 2 * pool.heldOnlyBy(slot) < slot.length()) {
            return false;
        }
        operations.add(Kind.PARK, slot.id(), 0);
        pool.keep(slot, 0);
        parked.set(slot.id());
        return true;
    }

    /** Parks the idle slots, where they would slow the others. */
    void clearPool() {
        if (parking.clearsPool()
                && slots.stream().filter(Slot::isIdle).mapToInt(pool::heldBy).sum() >= FEWEST_TO_CLEAR) {
            slots.forEach(this::park);
        }
    }

    /** The pool must have room for it. */
    void unpark(Slot slot) {
        pool.cover(slot);
        parked.clear(slot.id());
        operations.add(Kind.UNPARK, slot.id(), 0);
    }

    /** Follows a slot that has been cut back. A parked one is only ever emptied. */
    void dropPastEndOf(Slot slot) {
        parked.clear(slot.id());
        for (int i = slot.checkpoints.size() - 1; i >= 0; i--) {
            if (slot.checkpoints.get(i).length() > slot.length()) {
                dropCheckpoint(slot, i);
            }
        }
    }

    void saveCheckpoint(Slot slot) {
        if (slot.length() > 0 && slot.checkpoints.stream().noneMatch(saved -> saved.length() == slot.length())) {
            makeRoomForCheckpoints(1);
            slot.checkpoints.add(new Prefix.Checkpoint(slot.length(), slot.reach));
            operations.add(Kind.SAVE_CHECKPOINT, slot.id(), slot.length());
        }
    }

    /** Gives a slot the state of a checkpoint, its own or that of the slot that it is a copy of. */
    void restoreCheckpoint(Slot slot, Slot owner, Prefix.Checkpoint checkpoint) {
        operations.add(
                Kind.RESTORE_CHECKPOINT, slot.id(), CacheOperations.checkpointKey(owner.id(), checkpoint.length()));
        slot.reach = checkpoint.reach();
        owner.checkpoints.remove(checkpoint);
        owner.checkpoints.add(checkpoint);
    }

    /** llama.cpp cannot recycle a windowed cell that two sequences share. Saving and restoring a copy gives it its own. */
    void unshareState(Slot copy) {
        operations.add(Kind.SAVE_CHECKPOINT, copy.id(), copy.length());
        operations.add(Kind.RESTORE_CHECKPOINT, copy.id(), CacheOperations.checkpointKey(copy.id(), copy.length()));
        operations.add(Kind.DROP_CHECKPOINT, copy.id(), copy.length());
    }

    /** Takes from the slot that has most, and of those from the one used longest ago. */
    void makeRoomForCheckpoints(int coming) {
        for (int excess = checkpoints() + coming - mostCheckpoints(); excess > 0; excess--) {
            slots.stream()
                    .filter(slot -> !slot.checkpoints.isEmpty() && slot.use() != Slot.Use.RELOADING)
                    .min(Comparator.<Slot>comparingInt(slot -> -slot.checkpoints.size())
                            .thenComparingLong(Slot::lastUsed))
                    .ifPresent(slot -> dropCheckpoint(slot, 0));
        }
    }

    void checkIntegrity() {
        for (Slot slot : slots) {
            checkState(!holds(slot) || (slot.isIdle() && slot.length() > 0), "%s cannot be parked", slot);
            checkState(
                    pool.heldBy(slot) == (holds(slot) ? 0 : slot.length()),
                    "%s is not wholly in the pool or wholly in main memory",
                    slot);
        }
        checkState(checkpoints() <= mostCheckpoints(), "There are more checkpoints than placement counts");
    }

    private int parkedCells() {
        int cells = 0;
        for (int id = parked.nextSetBit(0); id >= 0; id = parked.nextSetBit(id + 1)) {
            cells += slots.get(id).length();
        }
        return cells;
    }

    private int checkpoints() {
        return slots.stream().mapToInt(slot -> slot.checkpoints.size()).sum();
    }

    private int mostCheckpoints() {
        return Math.max(MIN_CHECKPOINTS, slots.size());
    }

    private void dropCheckpoint(Slot slot, int index) {
        operations.add(
                Kind.DROP_CHECKPOINT, slot.id(), slot.checkpoints.remove(index).length());
    }
}
