package dev.caravan.worker.cache;

import java.util.Map;
import java.util.Objects;
import java.util.function.ToDoubleFunction;
import org.jspecify.annotations.Nullable;

/** Frees slots and cells. An idle prefix that must leave the pool is parked, or else written to disk, or else forgotten. */
final class Vacancies {
    /** Fewer idle cells than this cost a request less than moving them does. */
    private static final int FEWEST_TO_CLEAR = 1024;

    private final PrefixIndex index;
    private final CellPool pool;
    private final MainMemory memory;
    private final DiskCache disk;
    private final CacheOperations operations;
    private final boolean clearsPool;

    Vacancies(
            PrefixIndex index,
            CellPool pool,
            MainMemory memory,
            DiskCache disk,
            CacheOperations operations,
            boolean clearsPool) {
        this.index = index;
        this.pool = pool;
        this.memory = memory;
        this.disk = disk;
        this.operations = operations;
        this.clearsPool = clearsPool;
    }

    /** The idle slot that costs least to take: an empty one, or else the one that saves least. */
    @Nullable
    Slot cheapestIdle() {
        for (Slot slot : index.slots()) {
            if (slot.isIdle() && slot.length() == 0) {
                return slot;
            }
        }
        return cheapestIdle(slot -> pool.heldOnlyBy(slot) * Worth.chanceOf(slot, index.now()));
    }

    Slot emptiedSlot() {
        Slot slot = Objects.requireNonNull(cheapestIdle());
        evict(slot);
        return slot;
    }

    /** Returns how many of the cells that are wanted there are. A cell saves one token, whoever's it is. */
    int makeRoom(int cells) {
        while (pool.available() < cells) {
            Slot cheapest = cheapestIdle(slot -> Worth.chanceOf(slot, index.now()));
            if (cheapest == null) {
                return pool.available();
            }
            evict(cheapest);
        }
        return cells;
    }

    /** Parks the idle slots, where they would slow the others. */
    void clearPool() {
        if (clearsPool && pool.obtainable() - pool.available() >= FEWEST_TO_CLEAR) {
            for (Slot slot : index.slots()) {
                if (slot.isIdle() && memory.park(slot, MainMemory.AT_LITTLE_COST) != null) {
                    empty(slot);
                }
            }
        }
    }

    void truncate(Slot slot, int length) {
        if (length < slot.length()) {
            slot.truncate(length);
            operations.add(CacheOperations.Kind.TRUNCATE, slot.id(), slot.positionOf(length));
            pool.keep(slot, length);
            memory.dropPastEndOf(slot);
        }
    }

    private @Nullable Slot cheapestIdle(ToDoubleFunction<Slot> worth) {
        return index.slots().stream()
                .filter(slot -> slot.isIdle() && slot.length() > 0)
                .map(slot -> Map.entry(slot, worth.applyAsDouble(slot)))
                .min(Map.Entry.comparingByValue())
                .map(Map.Entry::getKey)
                .orElse(null);
    }

    private void evict(Slot slot) {
        if (memory.park(slot, MainMemory.IN_PLACE_OF_FORGETTING) == null) {
            disk.writeThrough(slot, Integer.MAX_VALUE);
        }
        empty(slot);
    }

    private void empty(Slot slot) {
        truncate(slot, 0);
        index.publishIdle(slot);
    }
}
