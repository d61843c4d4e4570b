package dev.caravan.worker.cache;

import java.util.function.IntSupplier;

/**
 * When idle prefixes wait outside the pool of cells, in main memory.
 *
 * @param allowedCells how many cells there is memory for now
 * @param clearsPool whether to park for speed too, and not only in place of forgetting
 * @deprecated Use {@link Keeping}, which counts bytes.
 */
@Deprecated
public record Parking(IntSupplier allowedCells, boolean clearsPool) {
    public static final Parking NONE = new Parking(() -> 0, false);
}
