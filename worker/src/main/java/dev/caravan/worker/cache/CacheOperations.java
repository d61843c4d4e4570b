package dev.caravan.worker.cache;

import dev.caravan.worker.link.Frame;
import java.util.Arrays;

/** What the driver wants done to every shard's cache, in order, before a step's rows. */
public final class CacheOperations {
    /** Each names a slot, and takes one more number. */
    enum Kind {
        /** Keep this many tokens. */
        TRUNCATE,
        /** Share the cells of this other slot. */
        COPY_FROM,
        /** Save what truncation cannot bring back, under this length. */
        SAVE_CHECKPOINT,
        /** Load the checkpoint with this {@link #checkpointKey}. */
        RESTORE_CHECKPOINT,
        DROP_CHECKPOINT,
        /** Write the slot and its checkpoints to disk under this key. */
        SPILL,
        /** Read them back. The one operation that may fail. */
        RELOAD,
        /** Delete what is on disk under this key. */
        FORGET,
        /** Set this mark where the slot is. */
        MARK,
        RETURN_TO_MARK,
        DROP_MARK,
        /** Move the slot's cells out of the cache, into the machine's memory. */
        PARK,
        UNPARK
    }

    private static final Kind[] KINDS = Kind.values();

    private long[] fields = new long[3 * 16];
    private int size;

    static long checkpointKey(int slot, long length) {
        return length << Integer.SIZE | slot;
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
            target.add(kind(i), slot(i), argument(i));
        }
        clear();
    }

    @SuppressWarnings("EnumOrdinal") // Both ends of a link run the same version.
    void add(Kind kind, int slot, long argument) {
        if (3 * size == fields.length) {
            fields = Arrays.copyOf(fields, 2 * fields.length);
        }
        fields[3 * size] = kind.ordinal();
        fields[3 * size + 1] = slot;
        fields[3 * size++ + 2] = argument;
    }

    Kind kind(int index) {
        return KINDS[(int) fields[3 * index]];
    }

    int slot(int index) {
        return (int) fields[3 * index + 1];
    }

    long argument(int index) {
        return fields[3 * index + 2];
    }

    public void write(Frame frame) {
        frame.putInt(size);
        for (int i = 0; i < 3 * size; i++) {
            frame.putLong(fields[i]);
        }
    }

    public void read(Frame frame) {
        clear();
        for (int left = frame.getInt(); left > 0; left--) {
            add(KINDS[(int) frame.getLong()], (int) frame.getLong(), frame.getLong());
        }
    }
}
