package dev.caravan.worker.cache;

import dev.caravan.worker.compute.SequenceMarks;
import dev.caravan.worker.compute.SequenceMemory;
import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Carries out the driver's cache operations on one shard. It decides nothing, so all shards stay in step. */
public final class ShardCache {
    private static final Logger LOG = LoggerFactory.getLogger(ShardCache.class);
    private static final int NONE = -1;

    private final SequenceMemory memory;
    private final SavedBytes saved;
    private final SequenceMarks marks;

    public ShardCache(SequenceMemory memory, @Nullable SpillFolder disk) {
        this.memory = memory;
        this.saved = new SavedBytes(disk);
        this.marks = memory.marks();
    }

    /** Forgets what is in main memory, when the cache that it belongs to has been emptied. */
    public void clear() {
        saved.dropAll();
    }

    /** Returns false if something could not be read back from disk. That slot is then left empty. */
    public boolean apply(CacheOperations operations) {
        saved.freeWritten();
        int failed = NONE;
        for (int i = 0; i < operations.size(); i++) {
            int slot = operations.slot(i);
            if ((slot != failed || !operations.kind(i).rebuildsSlot()) && !apply(operations, i)) {
                LOG.info("A prefix is missing from the disk cache, and will be computed again");
                memory.truncate(slot, 0);
                failed = slot;
            }
        }
        return failed == NONE;
    }

    private boolean apply(CacheOperations operations, int index) {
        int slot = operations.slot(index);
        long argument = operations.argument(index);
        int from = operations.from(index);
        int to = operations.to(index);
        switch (operations.kind(index)) {
            case TRUNCATE -> memory.truncate(slot, (int) argument);
            case COPY_FROM -> memory.copy((int) argument, slot);
            case SHARE_CELLS -> memory.pieces().share((int) argument, slot, to);
            case SAVE_CELLS -> saved.save(argument, arena -> memory.pieces().save(slot, from, to, arena));
            case SAVE_WHOLE -> saved.save(argument, arena -> stateOf(slot, false, arena));
            case SAVE_CHECKPOINT -> saved.save(argument, arena -> stateOf(slot, true, arena));
            case LOAD_CELLS -> {
                return saved.load(argument, 0, bytes -> memory.pieces().load(slot, from, to, bytes));
            }
            case LOAD_WHOLE -> {
                return saved.load(argument, 0, bytes -> memory.loadState(slot, false, bytes));
            }
            case LOAD_CHECKPOINT -> {
                return saved.load(argument, to, bytes -> memory.loadState(slot, true, bytes));
            }
            case DROP -> saved.drop(argument);
            case WRITE -> saved.write(argument);
            case FORGET -> saved.forget(argument);
            case MARK -> marks.set((int) argument, slot);
            case RETURN_TO_MARK -> marks.returnTo((int) argument, slot);
            case DROP_MARK -> marks.drop((int) argument);
        }
        return true;
    }

    private MemorySegment stateOf(int slot, boolean partial, Arena arena) {
        MemorySegment state = arena.allocate(memory.stateSize(slot, partial));
        memory.saveState(slot, partial, state);
        return state;
    }
}
