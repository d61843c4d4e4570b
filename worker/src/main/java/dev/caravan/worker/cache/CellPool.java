package dev.caravan.worker.cache;

import static com.google.common.base.Preconditions.checkState;

import java.util.Arrays;
import java.util.BitSet;
import java.util.List;
import java.util.function.IntPredicate;
import java.util.stream.IntStream;
import java.util.stream.Stream;

/**
 * The KV cache on the device, where a slot must be for a step to use it. A cell holds one token, for every slot that
 * shares it. Cells are counted as llama.cpp counts them, so that the driver never sends a step that has no room.
 */
final class CellPool {
    private final List<Slot> slots;
    /** For each slot, the cell of each of its tokens. */
    private final TokenList[] cells;

    private final int[] users;
    private final int[] free;
    private int freeCount;

    CellPool(List<Slot> slots, int capacity) {
        this.slots = slots;
        cells = Stream.generate(TokenList::new).limit(slots.size()).toArray(TokenList[]::new);
        users = new int[capacity];
        free = IntStream.range(0, capacity).toArray();
        freeCount = capacity;
    }

    int available() {
        return freeCount;
    }

    int capacity() {
        return users.length;
    }

    /** The cells that are free, or would be if every idle slot left the pool. */
    int obtainable() {
        return users.length - busyCells().cardinality();
    }

    /** How many of a slot's first cells are paid for by slots that are not idle. */
    int busyAmong(Slot slot, int count) {
        BitSet busy = busyCells();
        return busy.isEmpty() ? 0 : countCells(slot, count, busy::get);
    }

    int heldBy(Slot slot) {
        return cells[slot.id()].size();
    }

    int heldOnlyBy(Slot slot) {
        return countCells(slot, heldBy(slot), cell -> users[cell] == 1);
    }

    /** Gives each of the slot's tokens that has no cell one of its own. */
    void cover(Slot slot) {
        while (heldBy(slot) < slot.length()) {
            allocate(slot);
        }
    }

    /** Gives an empty slot the same first cells as another has, but for the first {@code own}, which are new. */
    void share(Slot source, Slot target, int count, int own) {
        for (int i = 0; i < count; i++) {
            if (i < own) {
                allocate(target);
            } else {
                hold(target, cells[source.id()].get(i));
            }
        }
    }

    /** Lets go of all but the slot's first cells. */
    void keep(Slot slot, int count) {
        TokenList held = cells[slot.id()];
        for (int i = count; i < held.size(); i++) {
            if (--users[held.get(i)] == 0) {
                free[freeCount++] = held.get(i);
            }
        }
        held.truncate(count);
    }

    void checkIntegrity() {
        int[] counted = new int[users.length];
        int[] contents = new int[users.length];
        int[] places = new int[users.length];
        for (Slot slot : slots) {
            checkState(heldBy(slot) == slot.length(), "%s is not wholly in the pool", slot);
            for (int at = 0; at < heldBy(slot); at++) {
                int cell = cells[slot.id()].get(at);
                checkState(
                        counted[cell]++ == 0 || (contents[cell] == slot.token(at) && places[cell] == at),
                        "%s shares a cell that holds another token",
                        slot);
                contents[cell] = slot.token(at);
                places[cell] = at;
            }
        }
        checkState(Arrays.equals(counted, users), "A cell's users are miscounted");
        for (int i = 0; i < freeCount; i++) {
            checkState(counted[free[i]]++ == 0, "A free cell is in use, or is listed twice");
        }
        checkState(Arrays.stream(counted).allMatch(count -> count > 0), "A cell is neither free nor in use");
    }

    private BitSet busyCells() {
        BitSet busy = new BitSet();
        for (Slot slot : slots) {
            for (int at = slot.isIdle() ? 0 : heldBy(slot); at > 0; at--) {
                busy.set(cells[slot.id()].get(at - 1));
            }
        }
        return busy;
    }

    private int countCells(Slot slot, int first, IntPredicate counts) {
        int count = 0;
        for (int at = 0; at < first; at++) {
            count += counts.test(cells[slot.id()].get(at)) ? 1 : 0;
        }
        return count;
    }

    private void allocate(Slot slot) {
        hold(slot, free[--freeCount]);
    }

    private void hold(Slot slot, int cell) {
        users[cell]++;
        cells[slot.id()].add(cell);
    }
}
