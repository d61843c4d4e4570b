package dev.caravan.worker.probe;

import static java.lang.foreign.ValueLayout.ADDRESS;
import static java.lang.foreign.ValueLayout.JAVA_BOOLEAN;
import static java.lang.foreign.ValueLayout.JAVA_BYTE;
import static java.lang.foreign.ValueLayout.JAVA_INT;
import static java.lang.foreign.ValueLayout.JAVA_LONG;

import dev.caravan.worker.llama.LlamaLibrary;
import dev.caravan.worker.llama.NativeCall;
import dev.caravan.worker.llama.NativeStruct;
import java.lang.foreign.Arena;
import java.lang.foreign.FunctionDescriptor;
import java.lang.foreign.Linker;
import java.lang.foreign.MemoryLayout;
import java.lang.foreign.MemorySegment;
import java.lang.invoke.MethodHandle;
import java.util.Objects;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** Calls ggml by name, with the C types that the Java arguments imply. Slow to call, which a probe can afford. */
final class Ggml {
    private static final NativeStruct INIT_PARAMS = NativeStruct.GGML_PARAMETERS;
    private static final long CONTEXT_BYTES = 4 << 20;

    private final Arena arena;

    Ggml(Arena arena) {
        this.arena = arena;
    }

    MemorySegment pointer(String function, Object... arguments) {
        return (MemorySegment) call(function, ADDRESS, arguments);
    }

    boolean test(String function, Object... arguments) {
        return (boolean) call(function, JAVA_BOOLEAN, arguments);
    }

    void run(String function, Object... arguments) {
        call(function, null, arguments);
    }

    /** Calls a function that only some back ends have; the result is null if this device's lacks it. */
    MemorySegment extension(MemorySegment device, String function, @Nullable MemoryLayout result, Object... arguments) {
        MemorySegment address = pointer(
                "ggml_backend_reg_get_proc_address",
                pointer("ggml_backend_dev_backend_reg", device),
                arena.allocateFrom(function));
        if (address.address() == 0) {
            return address;
        }
        MethodHandle handle = Linker.nativeLinker().downcallHandle(address, signature(result, arguments));
        return (MemorySegment) NativeCall.get(
                () -> Objects.requireNonNullElse(handle.invokeWithArguments(arguments), MemorySegment.NULL));
    }

    /** A context whose tensors get their memory from a back end. */
    MemorySegment newContext() {
        MemorySegment params = arena.allocate(INIT_PARAMS.layout());
        INIT_PARAMS.set(params, "mem_size", CONTEXT_BYTES);
        INIT_PARAMS.set(params, "no_alloc", true);
        return (MemorySegment)
                LlamaLibrary.call("ggml_init", FunctionDescriptor.of(ADDRESS, INIT_PARAMS.layout()), params);
    }

    private static Object call(String function, @Nullable MemoryLayout result, Object... arguments) {
        return LlamaLibrary.call(function, signature(result, arguments), arguments);
    }

    private static FunctionDescriptor signature(@Nullable MemoryLayout result, Object... arguments) {
        MemoryLayout[] layouts = Stream.of(arguments)
                .map(argument -> switch (argument) {
                    case Byte _ -> JAVA_BYTE;
                    case Integer _ -> JAVA_INT;
                    case Long _ -> JAVA_LONG;
                    default -> ADDRESS;
                })
                .toArray(MemoryLayout[]::new);
        return result == null ? FunctionDescriptor.ofVoid(layouts) : FunctionDescriptor.of(result, layouts);
    }
}
