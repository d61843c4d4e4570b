package dev.caravan.worker.cache;

import java.util.function.IntSupplier;

/**
 * When idle prefixes wait outside the pool of cells, in main memory. llama.cpp's attention passes over every cell up to
 * the last in use, whoever's it is, so on a CPU an idle conversation slows all the others.
 *
 * @param allowedCells how many cells there is memory for now
 * @param clearsPool whether to park for speed too, and not only in place of forgetting
 */
public record Parking(IntSupplier allowedCells, boolean clearsPool) {
    public static final Parking NONE = new Parking(() -> 0, false);
}
