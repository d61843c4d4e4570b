package dev.caravan.worker.cache;

import dev.caravan.worker.link.Frame;
import java.util.Arrays;

/** What the driver wants done to every shard's cache, in order, before a step's rows. */
public final class CacheOperations {
    /** Each names a slot, and takes an argument and an extent. A key is that of something {@link Saved}. */
    enum Kind {
        /** Keep this many positions. */
        TRUNCATE,
        /** Share the cells and the state of this other slot. */
        COPY_FROM,
        /** Share the cells of this other slot, up to a position. */
        SHARE_CELLS,
        /** Copy the cells in a {@link #range} of positions to main memory, under this key. */
        SAVE_CELLS,
        SAVE_WHOLE,
        SAVE_CHECKPOINT,
        /** Add those of a piece's cells that are in a range. The three loads may fail, if they must go to the disk. */
        LOAD_CELLS,
        LOAD_WHOLE,
        /** The extent is its section. */
        LOAD_CHECKPOINT,
        /** Free what is in main memory under this key. */
        DROP,
        /** Copy it to disk, or note there that it is still in use. */
        WRITE,
        /** Delete it from the disk. */
        FORGET,
        /** Set this mark where the slot is. */
        MARK,
        RETURN_TO_MARK,
        DROP_MARK;

        /** Whether it is among those that bring a prefix back, and so has no point after one of them has failed. */
        boolean rebuildsSlot() {
            return this == LOAD_CELLS || this == LOAD_WHOLE || this == LOAD_CHECKPOINT || this == TRUNCATE;
        }
    }

    private static final int FIELDS = 4;
    private static final Kind[] KINDS = Kind.values();

    private long[] fields = new long[FIELDS * 16];
    private int size;

    static long range(int from, int to) {
        return (long) from << Integer.SIZE | to;
    }

    public int size() {
        return size;
    }

    public void clear() {
        size = 0;
    }

    /** Moves all operations to the end of another list. */
    public void drainTo(CacheOperations target) {
        for (int i = 0; i < size; i++) {
            target.add(kind(i), slot(i), argument(i), fields[FIELDS * i + 3]);
        }
        clear();
    }

    void add(Kind kind, int slot, long argument) {
        add(kind, slot, argument, 0);
    }

    @SuppressWarnings("EnumOrdinal") // Both ends of a link run the same version.
    void add(Kind kind, int slot, long argument, long extent) {
        if (FIELDS * size == fields.length) {
            fields = Arrays.copyOf(fields, 2 * fields.length);
        }
        fields[FIELDS * size] = kind.ordinal();
        fields[FIELDS * size + 1] = slot;
        fields[FIELDS * size + 2] = argument;
        fields[FIELDS * size++ + 3] = extent;
    }

    Kind kind(int index) {
        return KINDS[(int) fields[FIELDS * index]];
    }

    int slot(int index) {
        return (int) fields[FIELDS * index + 1];
    }

    long argument(int index) {
        return fields[FIELDS * index + 2];
    }

    int from(int index) {
        return (int) (fields[FIELDS * index + 3] >>> Integer.SIZE);
    }

    /** The end of a range, or any other extent. */
    int to(int index) {
        return (int) fields[FIELDS * index + 3];
    }

    public void write(Frame frame) {
        frame.putInt(size);
        for (int i = 0; i < FIELDS * size; i++) {
            frame.putLong(fields[i]);
        }
    }

    public void read(Frame frame) {
        clear();
        for (int left = frame.getInt(); left > 0; left--) {
            add(KINDS[(int) frame.getLong()], (int) frame.getLong(), frame.getLong(), frame.getLong());
        }
    }
}
