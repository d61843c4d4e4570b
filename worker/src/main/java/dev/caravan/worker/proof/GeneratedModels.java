package dev.caravan.worker.proof;

import static java.lang.foreign.ValueLayout.ADDRESS;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.gguf.GgmlType;
import dev.caravan.shared.gguf.Gguf;
import dev.caravan.shared.gguf.RandomModel;
import dev.caravan.worker.llama.GgmlTensors;
import dev.caravan.worker.llama.LlamaLibrary;
import dev.caravan.worker.llama.NativeStruct;
import java.io.IOException;
import java.lang.foreign.Arena;
import java.lang.foreign.FunctionDescriptor;
import java.lang.foreign.MemoryLayout;
import java.lang.foreign.MemorySegment;
import java.lang.invoke.MethodHandles;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.Map;
import java.util.TreeMap;
import java.util.function.UnaryOperator;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.IntStream;

/** Tiny random models whose tensors are whichever ones llama.cpp asks for, given the settings. */
public final class GeneratedModels {
    private static final MemoryLayout MODEL_PARAMETERS = NativeStruct.MODEL_PARAMETERS.layout();
    private static final MemoryLayout GGUF_PARAMETERS = NativeStruct.GGUF_PARAMETERS.layout();
    private static final Pattern TENSOR_COUNT = Pattern.compile("expected 0, got (\\d+)");

    private final Map<String, long[]> shapes = new TreeMap<>();

    private GeneratedModels() {}

    public static Path write(Path folder, String architecture, int layers) throws IOException {
        return write(folder, architecture, layers, model -> model);
    }

    /** {@code change} alters the settings before llama.cpp is asked. */
    public static Path write(Path folder, String architecture, int layers, UnaryOperator<RandomModel> change)
            throws IOException {
        Path file = folder.resolve(architecture + layers + ".gguf");
        RandomModel model = change.apply(TinySettings.of(architecture, layers));
        GeneratedModels wanted = new GeneratedModels();
        // llama.cpp wants a header with as many tensors as it makes, and tells how many when it refuses one without.
        int count = wanted.tensorCount(model.write(file, 0));
        RandomModel placeholders = change.apply(TinySettings.of(architecture, layers));
        IntStream.range(0, count).forEach(i -> placeholders.tensor("placeholder" + i, GgmlType.F32, 1));
        wanted.ask(placeholders.write(file, 0));
        OptionalTensors.addTo(wanted.shapes, Gguf.open(file));
        wanted.shapes.forEach(
                (name, shape) -> model.tensor(name, name.contains("tid2eid") ? GgmlType.I32 : GgmlType.F32, shape));
        return model.write(file, layers);
    }

    private int tensorCount(Path settings) {
        try {
            ask(settings);
            return 0;
        } catch (CaravanException refusal) {
            Matcher count = TENSOR_COUNT.matcher(refusal.getMessage());
            if (!count.find()) {
                throw refusal;
            }
            return Integer.parseInt(count.group(1));
        }
    }

    private void ask(Path settings) {
        try (Arena arena = Arena.ofConfined()) {
            Object metadata = LlamaLibrary.call(
                    "gguf_init_from_file",
                    FunctionDescriptor.of(ADDRESS, ADDRESS, GGUF_PARAMETERS),
                    arena.allocateFrom(settings.toString()),
                    arena.allocate(GGUF_PARAMETERS));
            MemorySegment model = (MemorySegment) LlamaLibrary.call(
                    "llama_model_init_from_user",
                    FunctionDescriptor.of(ADDRESS, ADDRESS, ADDRESS, ADDRESS, MODEL_PARAMETERS),
                    metadata,
                    LlamaLibrary.callback(
                            MethodHandles.lookup(), this, "note", FunctionDescriptor.ofVoid(ADDRESS, ADDRESS), arena),
                    MemorySegment.NULL,
                    LlamaLibrary.call("llama_model_default_params", FunctionDescriptor.of(MODEL_PARAMETERS), arena));
            if (model.address() == 0) {
                throw LlamaLibrary.failure("llama.cpp refused the settings");
            }
            LlamaLibrary.call("llama_model_free", FunctionDescriptor.ofVoid(ADDRESS), model);
            LlamaLibrary.call("gguf_free", FunctionDescriptor.ofVoid(ADDRESS), metadata);
        }
    }

    /** llama.cpp calls it for each tensor that it made. */
    void note(MemorySegment tensor, MemorySegment unused) {
        long[] shape = GgmlTensors.shape(tensor.address());
        int axes = shape.length;
        while (axes > 1 && shape[axes - 1] == 1) {
            axes--;
        }
        shapes.put(GgmlTensors.name(tensor.address()), Arrays.copyOf(shape, axes));
    }
}
