package dev.caravan.shared.size;

import java.util.concurrent.atomic.AtomicLong;

/**
 * Has large buffers collected before they pile up. Java would rather grow its heap, up to its limit, and a process never
 * gives all of that back. The memory belongs to the models.
 */
public final class Garbage {
    private static final long BYTES_BETWEEN_COLLECTIONS = 32 << 20;
    private static final AtomicLong UNCOLLECTED = new AtomicLong();

    private Garbage() {}

    /** To be called before so many bytes are allocated for a short time. */
    public static void expect(long bytes) {
        if (UNCOLLECTED.getAndAdd(bytes) > BYTES_BETWEEN_COLLECTIONS) {
            UNCOLLECTED.set(bytes);
            System.gc();
        }
    }
}
