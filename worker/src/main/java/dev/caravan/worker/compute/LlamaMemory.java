package dev.caravan.worker.compute;

import static com.google.common.base.Preconditions.checkState;
import static java.lang.foreign.ValueLayout.ADDRESS;
import static java.lang.foreign.ValueLayout.JAVA_BOOLEAN;
import static java.lang.foreign.ValueLayout.JAVA_INT;
import static java.lang.foreign.ValueLayout.JAVA_LONG;

import dev.caravan.worker.llama.LlamaContext;
import dev.caravan.worker.llama.LlamaLibrary;
import dev.caravan.worker.llama.LlamaModel;
import dev.caravan.worker.llama.NativeCall;
import java.lang.foreign.Arena;
import java.lang.foreign.FunctionDescriptor;
import java.lang.foreign.MemorySegment;
import java.lang.invoke.MethodHandle;
import org.jspecify.annotations.Nullable;

/** A context's cache. */
final class LlamaMemory implements SequenceMemory {
    private static final FunctionDescriptor TRANSFER =
            FunctionDescriptor.of(JAVA_LONG, ADDRESS, ADDRESS, JAVA_LONG, JAVA_INT, JAVA_INT);
    private static final MethodHandle REMOVE = LlamaLibrary.function(
            "llama_memory_seq_rm", FunctionDescriptor.of(JAVA_BOOLEAN, ADDRESS, JAVA_INT, JAVA_INT, JAVA_INT));
    private static final MethodHandle SHARE = LlamaLibrary.function(
            "llama_memory_seq_cp", FunctionDescriptor.ofVoid(ADDRESS, JAVA_INT, JAVA_INT, JAVA_INT, JAVA_INT));
    private static final MethodHandle LAST_POSITION =
            LlamaLibrary.function("llama_memory_seq_pos_max", FunctionDescriptor.of(JAVA_INT, ADDRESS, JAVA_INT));
    private static final int TO_THE_END = -1;

    private final MemorySegment context;
    private final MemorySegment memory;
    private final int slidingWindow;
    private final boolean recurrent;
    private final boolean separate;
    private final int firstSpare;
    private final int lastSequence;
    private final int[] cutBackTo;
    private @Nullable LlamaPieces pieces;

    LlamaMemory(LlamaModel model, LlamaContext context, LlamaContext.Settings settings) {
        this.separate = settings.needs().separateCaches();
        this.firstSpare = settings.spareSequences() > 0 ? settings.options().parallelSequences() : -1;
        this.lastSequence = settings.sequences() - 1;
        this.cutBackTo = new int[settings.sequences()];
        this.context = context.pointer();
        this.memory = (MemorySegment)
                LlamaLibrary.call("llama_get_memory", FunctionDescriptor.of(ADDRESS, ADDRESS), context.pointer());
        this.slidingWindow = model.slidingWindow();
        this.recurrent = model.isRecurrent();
    }

    /** The cells are zeroed too: a step that was cut short may have left values in them that are not numbers. */
    void clear() {
        LlamaLibrary.call("llama_memory_clear", FunctionDescriptor.ofVoid(ADDRESS, JAVA_BOOLEAN), memory, true);
    }

    @Override
    public int slidingWindow() {
        return slidingWindow;
    }

    @Override
    public boolean isRecurrent() {
        return recurrent;
    }

    @Override
    public void truncate(int sequence, int length) {
        if (recurrent && length > 0 && length < nextPosition(sequence)) {
            cutBackTo[sequence] = length;
        }
        if (!NativeCall.get(() -> (boolean) REMOVE.invokeExact(memory, sequence, length, TO_THE_END))) {
            throw LlamaLibrary.failure("llama.cpp could not take a sequence back to %d tokens".formatted(length));
        }
    }

    @Override
    public void copy(int from, int to) {
        if (separate) {
            copyCells(from, to);
            return;
        }
        share(from, to, 0);
    }

    @Override
    public SequenceMarks marks() {
        return firstSpare < 0 ? new SavedStateMarks(this) : new SpareSequenceMarks(this, firstSpare);
    }

    @Override
    public LlamaPieces pieces() {
        checkState(!separate, "Separate caches can only be saved whole");
        if (pieces == null) {
            pieces = new LlamaPieces(this, lastSequence);
        }
        return pieces;
    }

    void share(int from, int to, int firstPosition) {
        share(from, to, firstPosition, TO_THE_END);
    }

    void share(int from, int to, int firstPosition, int endPosition) {
        settleSnapshot(from);
        try {
            SHARE.invokeExact(memory, from, to, firstPosition, endPosition);
        } catch (Throwable e) {
            throw new IllegalStateException(e);
        }
    }

    /** Until its next step, a sequence that was cut back only points to a snapshot, and a copy would get the newest state. */
    private void settleSnapshot(int sequence) {
        if (cutBackTo[sequence] > 0 && cutBackTo[sequence] == nextPosition(sequence)) {
            try (Arena arena = Arena.ofConfined()) {
                MemorySegment state = arena.allocate(stateSize(sequence, true));
                saveState(sequence, true, state);
                checkState(loadState(sequence, true, state), "llama.cpp refused a state of its own");
            }
        }
        cutBackTo[sequence] = 0;
    }

    boolean isSeparate() {
        return separate;
    }

    /** 0 for an empty sequence. */
    int nextPosition(int sequence) {
        return 1 + NativeCall.get(() -> (int) LAST_POSITION.invokeExact(memory, sequence));
    }

    @Override
    public long stateSize(int sequence, boolean partial) {
        return (long) LlamaLibrary.call(
                "llama_state_seq_get_size_ext",
                FunctionDescriptor.of(JAVA_LONG, ADDRESS, JAVA_INT, JAVA_INT),
                context,
                sequence,
                partial ? 1 : 0);
    }

    @Override
    public void saveState(int sequence, boolean partial, MemorySegment target) {
        if ((long) LlamaLibrary.call(
                        "llama_state_seq_get_data_ext",
                        TRANSFER,
                        context,
                        target,
                        target.byteSize(),
                        sequence,
                        partial ? 1 : 0)
                == 0) {
            throw LlamaLibrary.failure("llama.cpp could not save a sequence");
        }
    }

    @Override
    public boolean loadState(int sequence, boolean partial, MemorySegment source) {
        return load(sequence, partial, source) != 0;
    }

    /** Returns how many of the bytes were the state, or 0 if llama.cpp refused them. */
    long load(int sequence, boolean partial, MemorySegment source) {
        return (long) LlamaLibrary.call(
                "llama_state_seq_set_data_ext",
                TRANSFER,
                context,
                source,
                source.byteSize(),
                sequence,
                partial ? 1 : 0);
    }

    /** llama.cpp would put this copy off until the next step, and so undo or miss what is done to either sequence first. */
    private void copyCells(int from, int to) {
        try (Arena arena = Arena.ofConfined()) {
            MemorySegment state = arena.allocate(stateSize(from, false));
            saveState(from, false, state);
            if (!loadState(to, false, state)) {
                throw LlamaLibrary.failure("llama.cpp could not copy a sequence");
            }
        }
    }
}
