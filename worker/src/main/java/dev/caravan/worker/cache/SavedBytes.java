package dev.caravan.worker.cache;

import static com.google.common.base.Preconditions.checkState;

import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.SequencedMap;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.function.Function;
import java.util.function.Predicate;
import org.jspecify.annotations.Nullable;

/** The pieces and checkpoints of one shard, by key: in main memory, on their way to the disk, or there. */
final class SavedBytes {
    /** Memory that the driver counts as free, but that the disk has yet to take. Past this, a step waits for the disk. */
    private static final long MOST_LEAVING_BYTES = 64L << 20;

    private final @Nullable SpillFolder disk;
    private final Map<Long, Block> held = new HashMap<>();
    private final SequencedMap<Long, Block> leaving = new LinkedHashMap<>();
    private long leavingBytes;

    private static final class Block {
        final Arena arena;
        final MemorySegment bytes;
        CompletableFuture<Void> written = CompletableFuture.completedFuture(null);

        Block(Arena arena, MemorySegment bytes) {
            this.arena = arena;
            this.bytes = bytes;
        }
    }

    SavedBytes(@Nullable SpillFolder disk) {
        this.disk = disk;
    }

    @SuppressWarnings("MustBeClosedChecker") // Closed when it is dropped.
    void save(long key, Function<Arena, MemorySegment> content) {
        Arena arena = disk == null ? Arena.ofConfined() : Arena.ofShared();
        held.put(key, new Block(arena, content.apply(arena)));
    }

    /** Returns false if it was to come from the disk, and did not. */
    boolean load(long key, int section, Predicate<MemorySegment> loader) {
        Block block = held.containsKey(key) ? held.get(key) : leaving.get(key);
        if (block != null) {
            checkState(loader.test(block.bytes), "llama.cpp refused a state that it had saved");
            return true;
        }
        AtomicBoolean loaded = new AtomicBoolean();
        return disk != null
                && disk.read(key, SpillFolder.Part.STATE, (tag, bytes) -> {
                    loaded.compareAndSet(false, tag == section && loader.test(bytes));
                    return true;
                })
                && loaded.get();
    }

    void write(long key) {
        Block block = held.get(key);
        if (disk != null) {
            CompletableFuture<Void> written = disk.writeLater(
                    key, SpillFolder.Part.STATE, block == null ? null : SpillFile.Section.of(0, block.bytes));
            if (block != null) {
                block.written = written;
            }
        }
    }

    void forget(long key) {
        if (disk != null) {
            disk.deleteLater(key, SpillFolder.Part.STATE);
        }
    }

    void drop(long key) {
        Block block = Objects.requireNonNull(held.remove(key));
        if (block.written.isDone()) {
            block.arena.close();
        } else {
            leaving.put(key, block);
            leavingBytes += block.bytes.byteSize();
            freeWritten();
        }
    }

    void dropAll() {
        List.copyOf(held.keySet()).forEach(this::drop);
    }

    void freeWritten() {
        while (!leaving.isEmpty()
                && (leavingBytes > MOST_LEAVING_BYTES
                        || leaving.firstEntry().getValue().written.isDone())) {
            Block block = leaving.pollFirstEntry().getValue();
            block.written.join();
            leavingBytes -= block.bytes.byteSize();
            block.arena.close();
        }
    }
}
