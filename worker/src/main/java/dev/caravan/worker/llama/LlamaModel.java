package dev.caravan.worker.llama;

import static java.lang.foreign.ValueLayout.ADDRESS;
import static java.lang.foreign.ValueLayout.JAVA_BOOLEAN;
import static java.lang.foreign.ValueLayout.JAVA_FLOAT;
import static java.lang.foreign.ValueLayout.JAVA_INT;

import java.lang.foreign.Arena;
import java.lang.foreign.FunctionDescriptor;
import java.lang.foreign.MemorySegment;
import java.lang.invoke.MethodHandles;
import java.nio.file.Path;
import java.util.List;
import java.util.function.DoubleConsumer;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/** A {@code llama_model}. */
public final class LlamaModel implements AutoCloseable {
    private static final NativeStruct PARAMETERS = NativeStruct.MODEL_PARAMETERS;
    private static final int ALL_LAYERS = -1;
    private static final int READ_INTO_MEMORY = 0;
    private static final int ROPE_MULTIPLE_POSITIONS = 8;

    private final MemorySegment pointer;
    private final int gpuCount;

    private record Progress(DoubleConsumer listener) {
        @SuppressWarnings({"UnusedMethod", "UnusedVariable"}) // Native code calls it.
        boolean report(float done, MemorySegment userData) {
            listener.accept(done);
            return true;
        }
    }

    private enum Parts {
        VOCABULARY,
        LAYERS,
        WITH_PREDICTION
    }

    private LlamaModel(
            Path file, Parts parts, Offload offload, @Nullable Supplier<long[]> layerBytes, DoubleConsumer progress) {
        List<Device> gpus =
                Device.choose(offload.devices()).stream().filter(Device::isGpu).toList();
        gpuCount = gpus.size();
        LlamaLibrary.ERRORS.clear();
        try (Arena arena = Arena.ofConfined()) {
            MemorySegment parameters = (MemorySegment)
                    LlamaLibrary.call("llama_model_default_params", FunctionDescriptor.of(PARAMETERS.layout()), arena);
            PARAMETERS.set(parameters, "n_gpu_layers", ALL_LAYERS);
            PARAMETERS.set(
                    parameters,
                    "devices",
                    nullEnded(gpus.stream().map(Device::pointer).toList(), arena));
            if (gpus.size() > 1 && layerBytes != null) {
                PARAMETERS.set(
                        parameters,
                        "tensor_split",
                        arena.allocateFrom(
                                JAVA_FLOAT,
                                GpuShares.layerCounts(
                                        layerBytes.get(),
                                        gpus.stream()
                                                .mapToLong(Device::freeBytes)
                                                .toArray())));
            }
            if (offload.cpuExpertLayers() > 0) {
                PARAMETERS.set(parameters, "tensor_buft_overrides", keptOnCpu(offload.cpuTensors(), arena));
            }
            PARAMETERS.set(parameters, "vocab_only", parts == Parts.VOCABULARY);
            PARAMETERS.set(parameters, "load_mtp", parts == Parts.WITH_PREDICTION);
            PARAMETERS.set(
                    parameters,
                    "progress_callback",
                    LlamaLibrary.callback(
                            MethodHandles.lookup(),
                            new Progress(progress),
                            "report",
                            FunctionDescriptor.of(JAVA_BOOLEAN, JAVA_FLOAT, ADDRESS),
                            arena));
            if (!isOnGpu() || offload.cpuExpertLayers() > 0) {
                // The CPU kernels repack weights, and a mapping would keep the originals resident beside them.
                PARAMETERS.set(parameters, "load_mode", READ_INTO_MEMORY);
            }
            pointer = (MemorySegment) LlamaLibrary.call(
                    "llama_model_load_from_file",
                    FunctionDescriptor.of(ADDRESS, ADDRESS, PARAMETERS.layout()),
                    arena.allocateFrom(file.toString()),
                    parameters);
        }
        if (pointer.address() == 0) {
            throw LlamaLibrary.failure("llama.cpp could not load " + file.getFileName());
        }
    }

    /** @deprecated Use {@link #load(Path, Offload, DoubleConsumer)}. */
    @Deprecated
    public static LlamaModel load(Path file, DoubleConsumer progress) {
        return load(file, Offload.DEFAULT, progress);
    }

    public static LlamaModel load(Path file, Offload offload, DoubleConsumer progress) {
        return new LlamaModel(file, Parts.LAYERS, offload, null, progress);
    }

    /** {@code layerBytes} gives what each layer, and last the output table, keeps on a GPU. It is asked only if there are several. */
    public static LlamaModel load(
            Path file, Offload offload, boolean predicts, Supplier<long[]> layerBytes, DoubleConsumer progress) {
        return new LlamaModel(file, predicts ? Parts.WITH_PREDICTION : Parts.LAYERS, offload, layerBytes, progress);
    }

    public static LlamaModel loadWithPrediction(Path file, Offload offload, DoubleConsumer progress) {
        return new LlamaModel(file, Parts.WITH_PREDICTION, offload, null, progress);
    }

    public static LlamaModel loadVocabulary(Path file) {
        return new LlamaModel(file, Parts.VOCABULARY, new Offload(List.of(Device.CPU_NAME), 0), null, _ -> {});
    }

    public boolean isOnGpu() {
        return gpuCount > 0;
    }

    public boolean isOnSeveralGpus() {
        return gpuCount > 1;
    }

    public MemorySegment pointer() {
        return pointer;
    }

    public int width() {
        return integer("llama_model_n_embd");
    }

    public int pooledWidth() {
        return integer("llama_model_n_embd_out");
    }

    public int labelCount() {
        return integer("llama_model_n_cls_out");
    }

    public int vocabularySize() {
        Object vocabulary =
                LlamaLibrary.call("llama_model_get_vocab", FunctionDescriptor.of(ADDRESS, ADDRESS), pointer);
        return (int) LlamaLibrary.call("llama_vocab_n_tokens", FunctionDescriptor.of(JAVA_INT, ADDRESS), vocabulary);
    }

    public int slidingWindow() {
        return integer("llama_model_n_swa");
    }

    public boolean isRecurrent() {
        return flag("llama_model_is_recurrent") || flag("llama_model_is_hybrid");
    }

    /** Whether it has recurrent state and no attention at all. */
    public boolean isOnlyRecurrent() {
        return flag("llama_model_is_recurrent");
    }

    /** Whether a row that is fed in takes four positions. */
    public boolean hasMultiplePositions() {
        int rope = integer("llama_model_rope_type");
        return rope > 0 && (rope & ROPE_MULTIPLE_POSITIONS) != 0;
    }

    @Override
    public void close() {
        LlamaLibrary.call("llama_model_free", FunctionDescriptor.ofVoid(ADDRESS), pointer);
    }

    private int integer(String function) {
        return (int) LlamaLibrary.call(function, FunctionDescriptor.of(JAVA_INT, ADDRESS), pointer);
    }

    private boolean flag(String function) {
        return (boolean) LlamaLibrary.call(function, FunctionDescriptor.of(JAVA_BOOLEAN, ADDRESS), pointer);
    }

    /** A list of one override, which an empty one ends. */
    private static MemorySegment keptOnCpu(String tensors, Arena arena) {
        NativeStruct override = NativeStruct.BUFFER_OVERRIDE;
        MemorySegment list = arena.allocate(override.layout(), 2);
        override.set(list, "pattern", arena.allocateFrom(tensors));
        override.set(list, "buft", LlamaLibrary.call("ggml_backend_cpu_buffer_type", FunctionDescriptor.of(ADDRESS)));
        return list;
    }

    private static MemorySegment nullEnded(List<MemorySegment> pointers, Arena arena) {
        MemorySegment list = arena.allocate(ADDRESS, pointers.size() + 1L);
        for (int i = 0; i < pointers.size(); i++) {
            list.setAtIndex(ADDRESS, i, pointers.get(i));
        }
        return list;
    }
}
