package dev.caravan.worker.compute;

import static java.lang.foreign.ValueLayout.JAVA_FLOAT;

import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;

/** A step's activations, row after row. */
final class Rows {
    private final MemorySegment values;
    private final int width;
    private final float[] scaled;

    Rows(int capacity, int width, Arena arena) {
        this.values = arena.allocate(JAVA_FLOAT, (long) capacity * width);
        this.width = width;
        this.scaled = new float[width];
    }

    MemorySegment values() {
        return values;
    }

    int width() {
        return width;
    }

    long addressOf(int row) {
        return values.address() + bytesOf(row);
    }

    long bytesOf(int rows) {
        return (long) rows * width * Float.BYTES;
    }

    /** Scales the first rows of a buffer that is laid out like this one. */
    void scale(MemorySegment buffer, int count, float factor) {
        for (int row = 0; row < count && factor != 1; row++) {
            MemorySegment.copy(buffer, JAVA_FLOAT, bytesOf(row), scaled, 0, width);
            for (int i = 0; i < width; i++) {
                scaled[i] *= factor;
            }
            MemorySegment.copy(scaled, 0, buffer, JAVA_FLOAT, bytesOf(row), width);
        }
    }
}
