package dev.caravan.worker.cache;

import dev.caravan.worker.compute.SequenceMarks;
import dev.caravan.worker.compute.SequenceMemory;
import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Carries out the driver's cache operations on one shard. It decides nothing, so all shards stay in step. */
public final class ShardCache {
    private static final Logger LOG = LoggerFactory.getLogger(ShardCache.class);

    private final SequenceMemory memory;
    private final @Nullable SpillFolder disk;
    private final Map<Long, Checkpoint> checkpoints = new HashMap<>();

    private final Map<Integer, Checkpoint> parked = new HashMap<>();
    private final SequenceMarks marks;

    private record Checkpoint(int slot, int length, Arena arena, MemorySegment state) {}

    public ShardCache(SequenceMemory memory, @Nullable SpillFolder disk) {
        this.memory = memory;
        this.disk = disk;
        this.marks = memory.marks();
    }

    /** Forgets the checkpoints, when the cache that they belong to has been emptied. */
    public void clear() {
        checkpoints.values().forEach(ShardCache::free);
        checkpoints.clear();
        parked.values().forEach(ShardCache::free);
        parked.clear();
    }

    /** Returns false if something could not be read back from disk. */
    public boolean apply(CacheOperations operations) {
        boolean complete = true;
        for (int i = 0; i < operations.size(); i++) {
            int slot = operations.slot(i);
            long argument = operations.argument(i);
            switch (operations.kind(i)) {
                case TRUNCATE -> {
                    free(parked.remove(slot));
                    memory.truncate(slot, (int) argument);
                }
                case MARK -> marks.set((int) argument, slot);
                case RETURN_TO_MARK -> marks.returnTo((int) argument, slot);
                case DROP_MARK -> marks.drop((int) argument);
                case PARK -> park(slot);
                case UNPARK -> unpark(slot);
                case COPY_FROM -> memory.copy((int) argument, slot);
                case SAVE_CHECKPOINT ->
                    memory.saveState(slot, true, allocate(slot, (int) argument, memory.stateSize(slot, true)));
                case RESTORE_CHECKPOINT -> restore(slot, argument);
                case DROP_CHECKPOINT -> free(checkpoints.remove(CacheOperations.checkpointKey(slot, argument)));
                case SPILL -> spill(slot, argument);
                case RELOAD -> complete &= reload(slot, argument);
                case FORGET -> {
                    if (disk != null) {
                        disk.delete(argument);
                    }
                }
            }
        }
        return complete;
    }

    @SuppressWarnings("MustBeClosedChecker") // Closed when the checkpoint is dropped.
    private MemorySegment allocate(int slot, int length, long bytes) {
        Arena arena = Arena.ofConfined();
        Checkpoint checkpoint = new Checkpoint(slot, length, arena, arena.allocate(bytes));
        free(checkpoints.put(CacheOperations.checkpointKey(slot, length), checkpoint));
        return checkpoint.state();
    }

    @SuppressWarnings("MustBeClosedChecker") // Closed when the slot is unparked or emptied.
    private void park(int slot) {
        Arena arena = Arena.ofConfined();
        MemorySegment state = arena.allocate(memory.stateSize(slot, false));
        memory.saveState(slot, false, state);
        memory.truncate(slot, 0);
        parked.put(slot, new Checkpoint(slot, 0, arena, state));
    }

    private void unpark(int slot) {
        Checkpoint whole = Objects.requireNonNull(parked.remove(slot));
        boolean loaded = memory.loadState(slot, false, whole.state());
        free(whole);
        if (!loaded) {
            throw new IllegalStateException("A parked prefix could not be put back");
        }
    }

    private static void free(@Nullable Checkpoint checkpoint) {
        if (checkpoint != null) {
            checkpoint.arena().close();
        }
    }

    private void restore(int slot, long key) {
        Checkpoint checkpoint = checkpoints.get(key);
        if (checkpoint == null || !memory.loadState(slot, true, checkpoint.state())) {
            throw new IllegalStateException("A prefix cache checkpoint could not be restored");
        }
    }

    /** The first section is the slot's whole state; each other is a checkpoint, tagged with its length. */
    private void spill(int slot, long key) {
        if (disk == null) {
            return;
        }
        List<SpillFile.Section> sections = new ArrayList<>();
        Checkpoint whole = parked.get(slot);
        sections.add(
                whole != null
                        ? SpillFile.Section.of(0, whole.state())
                        : new SpillFile.Section(
                                0, memory.stateSize(slot, false), target -> memory.saveState(slot, false, target)));
        for (Checkpoint checkpoint : checkpoints.values()) {
            if (checkpoint.slot() == slot) {
                sections.add(SpillFile.Section.of(checkpoint.length(), checkpoint.state()));
            }
        }
        disk.write(key, SpillFolder.Part.STATE, sections);
    }

    private boolean reload(int slot, long key) {
        boolean loaded = disk != null
                && disk.read(key, SpillFolder.Part.STATE, (length, bytes) -> {
                    if (length == 0) {
                        return memory.loadState(slot, false, bytes);
                    }
                    allocate(slot, length, bytes.byteSize()).copyFrom(bytes);
                    return true;
                });
        if (!loaded) {
            LOG.info("A prefix is missing from the disk cache, and will be computed again");
        }
        return loaded;
    }
}
