package dev.caravan.worker.compute;

import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.util.HashMap;
import java.util.Map;
import java.util.Objects;

/** Marks that are copies in the machine's memory, for caches that have no cheap spare sequence. */
final class SavedStateMarks implements SequenceMarks {
    private final SequenceMemory memory;
    /** Each keeps its buffer, since a state's size hardly changes. */
    private final Map<Integer, MemorySegment> buffers = new HashMap<>();

    private final Map<Integer, MemorySegment> states = new HashMap<>();

    SavedStateMarks(SequenceMemory memory) {
        this.memory = memory;
    }

    @Override
    public void set(int mark, int sequence) {
        long bytes = memory.stateSize(sequence, true);
        MemorySegment state = buffers.compute(
                        mark,
                        (_, kept) -> kept != null && kept.byteSize() >= bytes
                                ? kept
                                : Arena.ofAuto().allocate(bytes + bytes / 2))
                .asSlice(0, bytes);
        memory.saveState(sequence, true, state);
        states.put(mark, state);
    }

    @Override
    public void returnTo(int mark, int sequence) {
        if (!memory.loadState(sequence, true, Objects.requireNonNull(states.get(mark)))) {
            throw new IllegalStateException("A guess could not be taken back");
        }
    }

    @Override
    public void drop(int mark) {
        states.remove(mark);
    }
}
