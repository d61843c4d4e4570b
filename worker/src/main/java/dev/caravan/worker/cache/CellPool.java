package dev.caravan.worker.cache;

import java.util.stream.IntStream;

/** Counts the KV cells in use as llama.cpp does, so that the driver never sends a step that has no room. */
final class CellPool {
    private final int[] users;
    private final int[] free;
    private int freeCount;

    CellPool(int capacity) {
        users = new int[capacity];
        free = IntStream.range(0, capacity).toArray();
        freeCount = capacity;
    }

    int available() {
        return freeCount;
    }

    int allocate() {
        int cell = free[--freeCount];
        users[cell] = 1;
        return cell;
    }

    boolean isShared(int cell) {
        return users[cell] > 1;
    }

    int share(int cell) {
        users[cell]++;
        return cell;
    }

    void release(int cell) {
        if (--users[cell] == 0) {
            free[freeCount++] = cell;
        }
    }
}
