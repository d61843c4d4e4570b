package dev.caravan.worker.cache;

import java.util.Comparator;
import java.util.function.IntSupplier;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * Which idle prefixes wait outside the pool of cells, in spare memory. llama.cpp's attention passes over every cell up to
 * the last in use, whoever's it is, so on a CPU an idle conversation slows all the others.
 *
 * @param allowedCells how many cells there is memory for now
 * @param clearsPool whether to park for speed too, and not only in place of forgetting
 */
public record Parking(IntSupplier allowedCells, boolean clearsPool) {
    public static final Parking NONE = new Parking(() -> 0, false);

    private static final int FEWEST_CELLS = 256;
    /** Fewer than this cost a request less than copying them does. */
    private static final int FEWEST_TO_CLEAR = 1024;
    /** Computing a row takes about as long as moving this many cells back. */
    private static final int CELLS_PER_ROW = 100;

    /** A slot that mostly shares its cells would free few of them. */
    boolean allows(Slot slot, Slot[] slots, CellPool pool) {
        return slot.use == Slot.Use.IDLE
                && slot.cells.size() >= FEWEST_CELLS
                && parkedCells(slots) + slot.length() <= allowedCells.getAsInt()
                && 2
                                * IntStream.range(0, slot.cells.size())
                                        .filter(at -> !pool.isShared(slot.cells.get(at)))
                                        .count()
                        >= slot.length();
    }

    boolean isWorthClearing(Slot[] slots) {
        return clearsPool
                && Stream.of(slots)
                                .filter(slot -> slot.use == Slot.Use.IDLE)
                                .mapToInt(slot -> slot.cells.size())
                                .sum()
                        >= FEWEST_TO_CLEAR;
    }

    static boolean isWorthFetching(Slot parked, int reused) {
        return reused >= parked.length() / CELLS_PER_ROW;
    }

    /** The one to forget, if there is no longer memory for all. */
    @Nullable
    Slot excess(Slot[] slots) {
        return parkedCells(slots) <= allowedCells.getAsInt()
                ? null
                : Stream.of(slots)
                        .filter(slot -> slot.parked)
                        .min(Comparator.comparingLong(slot -> slot.lastUsed))
                        .orElseThrow();
    }

    private static int parkedCells(Slot[] slots) {
        int cells = 0;
        for (Slot slot : slots) {
            cells += slot.parked ? slot.length() : 0;
        }
        return cells;
    }
}
