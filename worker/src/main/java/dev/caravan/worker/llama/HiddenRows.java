package dev.caravan.worker.llama;

import static java.lang.foreign.ValueLayout.ADDRESS;
import static java.lang.foreign.ValueLayout.JAVA_BOOLEAN;
import static java.lang.foreign.ValueLayout.JAVA_LONG;

import java.lang.foreign.FunctionDescriptor;
import java.lang.foreign.MemorySegment;
import java.lang.invoke.MethodHandle;

/** The last hidden state of a context's rows, which prediction layers take. llama.cpp exports these under C++ names only. */
public final class HiddenRows {
    private static final String KEEP = "_Z26llama_set_embeddings_nextnP13llama_contextbb";
    private static final MethodHandle ALL = LlamaLibrary.function(
            "_Z26llama_get_embeddings_nextnP13llama_context", FunctionDescriptor.of(JAVA_LONG, ADDRESS));

    private final LlamaContext context;
    private final long rowBytes;

    /** From now on the context keeps them: for every row, or for those that give logits. */
    public HiddenRows(LlamaContext context, int width, boolean outputsOnly) {
        this.context = context;
        this.rowBytes = (long) width * Float.BYTES;
        LlamaLibrary.call(
                KEEP,
                FunctionDescriptor.ofVoid(ADDRESS, JAVA_BOOLEAN, JAVA_BOOLEAN),
                context.pointer(),
                true,
                outputsOnly);
    }

    /** Copies one that was kept of the last batch. */
    public void copy(int row, MemorySegment target, long offset) {
        long address;
        try {
            address = (long) ALL.invokeExact(context.pointer());
        } catch (Throwable e) {
            throw new IllegalStateException(e);
        }
        if (address == 0) {
            throw LlamaLibrary.failure("The model gives no hidden state");
        }
        MemorySegment.copy(GgmlTensors.MEMORY, address + row * rowBytes, target, offset, rowBytes);
    }
}
