package dev.caravan.worker.llama;

import static java.lang.foreign.ValueLayout.ADDRESS;
import static java.lang.foreign.ValueLayout.JAVA_BOOLEAN;
import static java.lang.foreign.ValueLayout.JAVA_FLOAT;
import static java.lang.foreign.ValueLayout.JAVA_INT;
import static java.lang.foreign.ValueLayout.JAVA_LONG;

import dev.caravan.shared.gguf.GgmlType;
import dev.caravan.shared.split.ContextNeeds;
import dev.caravan.shared.split.ModelCards;
import dev.caravan.shared.state.InstanceOptions;
import java.lang.foreign.Arena;
import java.lang.foreign.FunctionDescriptor;
import java.lang.foreign.MemorySegment;
import java.lang.invoke.MethodHandle;
import java.nio.file.Path;
import java.util.Objects;

/** A {@code llama_context} with its thread pool. */
public final class LlamaContext implements AutoCloseable {
    private static final NativeStruct PARAMETERS = NativeStruct.CONTEXT_PARAMETERS;
    private static final int PREDICTION_CONTEXT = 1;
    private static final int NO_ROOM = 1;
    /** For a chain of guesses in each sequence. */
    private static final int PREDICTION_CELLS = 256;

    private static final int FLASH_ATTENTION_ON = 1;

    private static final MethodHandle DECODE = LlamaLibrary.function(
            "llama_decode", FunctionDescriptor.of(JAVA_INT, ADDRESS, NativeStruct.BATCH.layout()));
    private static final MethodHandle SYNCHRONIZE =
            LlamaLibrary.function("llama_synchronize", FunctionDescriptor.ofVoid(ADDRESS));
    private static final MethodHandle LOGITS =
            LlamaLibrary.function("llama_get_logits_ith", FunctionDescriptor.of(JAVA_LONG, ADDRESS, JAVA_INT));
    private static final MethodHandle POOLED =
            LlamaLibrary.function("llama_get_embeddings_seq", FunctionDescriptor.of(ADDRESS, ADDRESS, JAVA_INT));

    private final LlamaModel model;
    private final MemorySegment pointer;
    private final int threads;
    private final int snapshots;
    private final int vocabularySize;

    /**
     * The sizes of a context.
     *
     * @param hook a null pointer for none
     * @param spareSequences beyond those that serve requests
     * @param predicts whether it runs the model's prediction layers, and no others
     */
    public record Settings(
            InstanceOptions options,
            int threads,
            int stepRows,
            int outputRows,
            boolean pooling,
            MemorySegment hook,
            ContextNeeds needs,
            int spareSequences,
            boolean predicts) {
        public Settings(
                InstanceOptions options,
                int threads,
                int stepRows,
                int outputRows,
                boolean pooling,
                MemorySegment hook,
                ContextNeeds needs) {
            this(options, threads, stepRows, outputRows, pooling, hook, needs, 0, false);
        }

        /** The last is for moving pieces of the others, where they share one cache. */
        public int sequences() {
            return options.parallelSequences() + spareSequences + (pooling || needs.separateCaches() ? 0 : 1);
        }

        /** @deprecated Use the constructor that takes every component. */
        @Deprecated
        public Settings(
                InstanceOptions options,
                int threads,
                int stepRows,
                int outputRows,
                boolean pooling,
                MemorySegment hook) {
            this(options, threads, stepRows, outputRows, pooling, hook, ContextNeeds.NONE);
        }
    }

    public LlamaContext(LlamaModel model, Settings settings) {
        this(model, settings, 0);
    }

    /** It keeps so many snapshots of recurrent state. */
    public LlamaContext(LlamaModel model, Settings settings, int snapshots) {
        this.snapshots = snapshots;
        this.model = model;
        this.vocabularySize = model.vocabularySize();
        this.threads = settings.threads();
        try (Arena arena = Arena.ofConfined()) {
            MemorySegment parameters = parameters(settings, arena);
            PARAMETERS.set(parameters, "n_rs_seq", snapshots);
            pointer = (MemorySegment) LlamaLibrary.call(
                    "llama_init_from_model",
                    FunctionDescriptor.of(ADDRESS, ADDRESS, PARAMETERS.layout()),
                    model.pointer(),
                    parameters);
            if (pointer.address() == 0) {
                throw LlamaLibrary.failure("llama.cpp could not make a context of %d tokens"
                        .formatted(settings.options().contextLength()));
            }
            // Without a pool, ggml starts its threads anew for each stretch of the graph between two hook calls.
            MemorySegment pool = ThreadPools.take(threads);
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
        return ThreadPools.create(threads);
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
        decode(batch, true);
    }

    /** Unless it {@code waits}, the device may still be copying outputs. */
    public void decode(LlamaBatch batch, boolean waits) {
        if (!decodeIfRoom(batch, waits)) {
            throw LlamaLibrary.failure("llama.cpp could not run a step (status %d)".formatted(NO_ROOM));
        }
    }

    /** Returns false if the cache has no room for it. */
    public boolean decodeIfRoom(LlamaBatch batch) {
        return decodeIfRoom(batch, true);
    }

    private boolean decodeIfRoom(LlamaBatch batch, boolean waits) {
        int status;
        LlamaLibrary.ERRORS.clear();
        try {
            status = (int) DECODE.invokeExact(pointer, batch.struct());
            if (waits) {
                SYNCHRONIZE.invokeExact(pointer);
            }
        } catch (Throwable e) {
            throw new IllegalStateException(e);
        }
        if (status != 0 && status != NO_ROOM) {
            throw LlamaLibrary.failure("llama.cpp could not run a step (status %d)".formatted(status));
        }
        // When Metal runs out of memory it only logs that, and the step's results are rubbish.
        if (status == 0 && model.isOnGpu() && LlamaLibrary.ERRORS.any()) {
            throw LlamaLibrary.failure("The GPU failed in a step");
        }
        return status == 0;
    }

    public void copyLogits(int row, int count, MemorySegment target, long offset) {
        copyLogits(row, 0, count, target, offset);
    }

    public void copyLogits(int row, int first, int count, MemorySegment target, long offset) {
        Objects.checkFromIndexSize(first, count, vocabularySize);
        long address;
        try {
            address = (long) LOGITS.invokeExact(pointer, row);
        } catch (Throwable e) {
            throw new IllegalStateException(e);
        }
        if (address == 0) {
            throw LlamaLibrary.failure("Row %d has no logits".formatted(row));
        }
        MemorySegment.copy(
                GgmlTensors.MEMORY, address + (long) first * Float.BYTES, target, offset, (long) count * Float.BYTES);
    }

    public float[] pooledEmbedding(int sequence) {
        MemorySegment vector = NativeCall.get(() -> (MemorySegment) POOLED.invokeExact(pointer, sequence));
        if (vector.address() == 0) {
            throw LlamaLibrary.failure("The model gives no pooled embedding");
        }
        // A reranker's buffer has one value for each of its labels.
        int count = pooling() == ModelCards.RANK_POOLING ? model.labelCount() : model.pooledWidth();
        return vector.reinterpret((long) count * Float.BYTES).toArray(JAVA_FLOAT);
    }

    public int snapshots() {
        return snapshots;
    }

    public int pooling() {
        return (int) LlamaLibrary.call("llama_pooling_type", FunctionDescriptor.of(JAVA_INT, ADDRESS), pointer);
    }

    /** Whether a row sees only those before it, or all of its batch too. */
    public void setCausal(boolean causal) {
        LlamaLibrary.call("llama_set_causal_attn", FunctionDescriptor.ofVoid(ADDRESS, JAVA_BOOLEAN), pointer, causal);
    }

    public MemorySegment pointer() {
        return pointer;
    }

    @Override
    public void close() {
        LlamaLibrary.call("llama_free", FunctionDescriptor.ofVoid(ADDRESS), pointer);
        ThreadPools.giveBack(threads);
    }

    private static MemorySegment parameters(Settings settings, Arena arena) {
        MemorySegment parameters = (MemorySegment)
                LlamaLibrary.call("llama_context_default_params", FunctionDescriptor.of(PARAMETERS.layout()), arena);
        InstanceOptions options = settings.options();
        int cacheType = GgmlType.valueOf(options.kvCacheType().name()).id();
        long cellsEach =
                Math.max(options.contextLength(), settings.stepRows()) + (settings.predicts() ? PREDICTION_CELLS : 0L);
        int sequences = settings.sequences();
        ContextNeeds needs = settings.needs();
        PARAMETERS.set(parameters, "n_ctx", Math.toIntExact(cellsEach * needs.caches(options)));
        PARAMETERS.set(parameters, "n_batch", settings.stepRows());
        PARAMETERS.set(parameters, "n_ubatch", settings.stepRows());
        PARAMETERS.set(parameters, "n_seq_max", sequences);
        PARAMETERS.set(parameters, "n_outputs_max", Math.max(sequences, settings.outputRows()));
        PARAMETERS.set(parameters, "n_outputs_max_per_seq", settings.outputRows());
        PARAMETERS.set(parameters, "n_threads", settings.threads());
        PARAMETERS.set(parameters, "n_threads_batch", settings.threads());
        PARAMETERS.set(parameters, "type_k", cacheType);
        PARAMETERS.set(parameters, "type_v", cacheType);
        PARAMETERS.set(parameters, "cb_eval", settings.hook());
        PARAMETERS.set(parameters, "embeddings", settings.pooling());
        PARAMETERS.set(parameters, "swa_full", false);
        PARAMETERS.set(parameters, "kv_unified", !needs.separateCaches());
        if (settings.predicts()) {
            PARAMETERS.set(parameters, "ctx_type", PREDICTION_CONTEXT);
        }
        if (needs.flashAttention()) {
            PARAMETERS.set(parameters, "flash_attn_type", FLASH_ATTENTION_ON);
        }
        return parameters;
    }
}
