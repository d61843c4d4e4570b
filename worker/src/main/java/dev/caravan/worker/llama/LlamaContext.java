package dev.caravan.worker.llama;

import static java.lang.foreign.ValueLayout.ADDRESS;
import static java.lang.foreign.ValueLayout.JAVA_BOOLEAN;
import static java.lang.foreign.ValueLayout.JAVA_FLOAT;
import static java.lang.foreign.ValueLayout.JAVA_INT;
import static java.lang.foreign.ValueLayout.JAVA_LONG;

import dev.caravan.shared.gguf.GgmlType;
import dev.caravan.shared.state.InstanceOptions;
import java.lang.foreign.Arena;
import java.lang.foreign.FunctionDescriptor;
import java.lang.foreign.Linker;
import java.lang.foreign.MemoryLayout;
import java.lang.foreign.MemorySegment;
import java.lang.invoke.MethodHandle;
import java.nio.file.Path;
import java.util.Map;
import java.util.Optional;

/** A {@code llama_context} with its thread pool. */
public final class LlamaContext implements AutoCloseable {
    private static final MemoryLayout PARAMETERS =
            MemoryLayout.structLayout(MemoryLayout.sequenceLayout(20, JAVA_LONG));
    private static final MemoryLayout POOL_PARAMETERS =
            MemoryLayout.structLayout(MemoryLayout.sequenceLayout(132, JAVA_INT));
    private static final long CONTEXT = 0;
    private static final long BATCH = 4;
    private static final long MICRO_BATCH = 8;
    private static final long SEQUENCES = 12;
    private static final long OUTPUTS = 20;
    private static final long OUTPUTS_PER_SEQUENCE = 24;
    private static final long THREADS = 28;
    private static final long BATCH_THREADS = 32;
    private static final long HOOK = 88;
    private static final long KEY_TYPE = 104;
    private static final long VALUE_TYPE = 108;
    private static final long EMBEDDINGS = 128;
    private static final long FULL_SIZE_WINDOW = 132;
    private static final long UNIFIED = 133;
    private static final int CPU = 0;

    private static final MethodHandle DECODE =
            LlamaLibrary.function("llama_decode", FunctionDescriptor.of(JAVA_INT, ADDRESS, LlamaBatch.LAYOUT));
    private static final MethodHandle SYNCHRONIZE =
            LlamaLibrary.function("llama_synchronize", FunctionDescriptor.ofVoid(ADDRESS));
    private static final MethodHandle LOGITS =
            LlamaLibrary.function("llama_get_logits_ith", FunctionDescriptor.of(JAVA_LONG, ADDRESS, JAVA_INT));
    private static final MethodHandle POOLED =
            LlamaLibrary.function("llama_get_embeddings_seq", FunctionDescriptor.of(ADDRESS, ADDRESS, JAVA_INT));

    private final LlamaModel model;
    private final MemorySegment pointer;
    private final MemorySegment pool;

    /** The sizes of a context. {@code hook} is a null pointer for none. */
    public record Settings(
            InstanceOptions options, int threads, int stepRows, int outputRows, boolean pooling, MemorySegment hook) {}

    public LlamaContext(LlamaModel model, Settings settings) {
        this.model = model;
        try (Arena arena = Arena.ofConfined()) {
            MemorySegment parameters = (MemorySegment)
                    LlamaLibrary.call("llama_context_default_params", FunctionDescriptor.of(PARAMETERS), arena);
            int cacheType =
                    GgmlType.valueOf(settings.options().kvCacheType().name()).id();
            Map.of(
                            CONTEXT,
                            Math.max(settings.options().contextLength(), settings.stepRows()),
                            BATCH,
                            settings.stepRows(),
                            MICRO_BATCH,
                            settings.stepRows(),
                            SEQUENCES,
                            settings.options().parallelSequences(),
                            OUTPUTS,
                            settings.outputRows(),
                            OUTPUTS_PER_SEQUENCE,
                            settings.outputRows(),
                            THREADS,
                            settings.threads(),
                            BATCH_THREADS,
                            settings.threads(),
                            KEY_TYPE,
                            cacheType,
                            VALUE_TYPE,
                            cacheType)
                    .forEach((offset, value) -> parameters.set(JAVA_INT, offset, value));
            parameters.set(ADDRESS, HOOK, settings.hook());
            parameters.set(JAVA_BOOLEAN, EMBEDDINGS, settings.pooling());
            parameters.set(JAVA_BOOLEAN, FULL_SIZE_WINDOW, false);
            parameters.set(JAVA_BOOLEAN, UNIFIED, true);
            pointer = (MemorySegment) LlamaLibrary.call(
                    "llama_init_from_model",
                    FunctionDescriptor.of(ADDRESS, ADDRESS, PARAMETERS),
                    model.pointer(),
                    parameters);
            if (pointer.address() == 0) {
                throw LlamaLibrary.failure("llama.cpp could not make a context of %d tokens"
                        .formatted(settings.options().contextLength()));
            }
            // Without a pool, ggml starts its threads anew for each stretch of the graph between two hook calls.
            pool = newThreadPool(settings.threads());
            LlamaLibrary.call(
                    "llama_attach_threadpool",
                    FunctionDescriptor.ofVoid(ADDRESS, ADDRESS, ADDRESS),
                    pointer,
                    pool,
                    pool);
        }
        NativeExit.forestallDestructors();
    }

    public static MemorySegment newThreadPool(int threads) {
        try (Arena arena = Arena.ofConfined()) {
            Object parameters = LlamaLibrary.call(
                    "ggml_threadpool_params_default", FunctionDescriptor.of(POOL_PARAMETERS, JAVA_INT), arena, threads);
            return (MemorySegment)
                    NativeCall.get(() -> cpuFunction("ggml_threadpool_new", FunctionDescriptor.of(ADDRESS, ADDRESS))
                            .invoke(parameters));
        }
    }

    public void applyAdapter(Path file) {
        try (Arena arena = Arena.ofConfined()) {
            MemorySegment adapter = (MemorySegment) LlamaLibrary.call(
                    "llama_adapter_lora_init",
                    FunctionDescriptor.of(ADDRESS, ADDRESS, ADDRESS),
                    model.pointer(),
                    arena.allocateFrom(file.toString()));
            if (adapter.address() == 0) {
                throw LlamaLibrary.failure("llama.cpp could not load the LoRA adapter");
            }
            LlamaLibrary.call(
                    "llama_set_adapters_lora",
                    FunctionDescriptor.of(JAVA_INT, ADDRESS, ADDRESS, JAVA_LONG, ADDRESS),
                    pointer,
                    arena.allocateFrom(ADDRESS, adapter),
                    1L,
                    arena.allocateFrom(JAVA_FLOAT, 1f));
        }
    }

    /** Returns once the device has done the step, so that it can be timed, and its failure is this step's. */
    public void decode(LlamaBatch batch) {
        int status;
        LlamaLibrary.ERRORS.clear();
        try {
            status = (int) DECODE.invokeExact(pointer, batch.struct());
            SYNCHRONIZE.invokeExact(pointer);
        } catch (Throwable e) {
            throw new IllegalStateException(e);
        }
        if (status != 0) {
            throw LlamaLibrary.failure("llama.cpp could not run a step (status %d)".formatted(status));
        }
        // When Metal runs out of memory it only logs that, and the step's results are rubbish.
        if (model.isOnGpu() && LlamaLibrary.ERRORS.any()) {
            throw LlamaLibrary.failure("The GPU failed in a step");
        }
    }

    public void copyLogits(int row, int count, MemorySegment target, long offset) {
        long address;
        try {
            address = (long) LOGITS.invokeExact(pointer, row);
        } catch (Throwable e) {
            throw new IllegalStateException(e);
        }
        if (address == 0) {
            throw LlamaLibrary.failure("Row %d has no logits".formatted(row));
        }
        MemorySegment.copy(GgmlTensors.MEMORY, address, target, offset, (long) count * Float.BYTES);
    }

    public float[] pooledEmbedding(int sequence) {
        MemorySegment vector = NativeCall.get(() -> (MemorySegment) POOLED.invokeExact(pointer, sequence));
        if (vector.address() == 0) {
            throw LlamaLibrary.failure("The model gives no pooled embedding");
        }
        return vector.reinterpret((long) model.pooledWidth() * Float.BYTES).toArray(JAVA_FLOAT);
    }

    public MemorySegment pointer() {
        return pointer;
    }

    @Override
    public void close() {

        LlamaLibrary.call("llama_free", FunctionDescriptor.ofVoid(ADDRESS), pointer);
        NativeCall.get(() -> Optional.ofNullable(cpuFunction("ggml_threadpool_free", FunctionDescriptor.ofVoid(ADDRESS))
                .invoke(pool)));
    }

    /** The CPU back end is loaded at run time, so its functions are asked for by name. */
    private static MethodHandle cpuFunction(String name, FunctionDescriptor signature) {
        try (Arena arena = Arena.ofConfined()) {
            Object registry = LlamaLibrary.call(
                    "ggml_backend_dev_backend_reg", FunctionDescriptor.of(ADDRESS, ADDRESS), LlamaLibrary.device(CPU));
            return Linker.nativeLinker()
                    .downcallHandle(
                            (MemorySegment) LlamaLibrary.call(
                                    "ggml_backend_reg_get_proc_address",
                                    FunctionDescriptor.of(ADDRESS, ADDRESS, ADDRESS),
                                    registry,
                                    arena.allocateFrom(name)),
                            signature);
        }
    }
}
