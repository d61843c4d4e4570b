package dev.caravan.worker.llama;

import static java.lang.foreign.ValueLayout.JAVA_BYTE;
import static java.lang.foreign.ValueLayout.JAVA_INT;
import static java.lang.foreign.ValueLayout.JAVA_LONG;

import java.lang.foreign.FunctionDescriptor;
import java.lang.foreign.MemorySegment;
import java.lang.invoke.MethodHandle;

/** Reads a {@code ggml_tensor} by its address, without allocating. Its data may be on a GPU, so ggml copies that. */
public final class GgmlTensors {
    static final MemorySegment MEMORY = MemorySegment.NULL.reinterpret(Long.MAX_VALUE);

    private static final long SHAPE = NativeStruct.TENSOR.offsetOf("ne");
    private static final long SOURCES = NativeStruct.TENSOR.offsetOf("src");
    private static final long NAME = NativeStruct.TENSOR.offsetOf("name");
    private static final int DIMENSIONS = 4;
    private static final FunctionDescriptor COPY =
            FunctionDescriptor.ofVoid(JAVA_LONG, JAVA_LONG, JAVA_LONG, JAVA_LONG);
    private static final MethodHandle GET = LlamaLibrary.function("ggml_backend_tensor_get", COPY);
    private static final MethodHandle SET = LlamaLibrary.function("ggml_backend_tensor_set", COPY);

    private GgmlTensors() {}

    /** 0 if it has none. */
    public static long firstSource(long tensor) {
        return MEMORY.get(JAVA_LONG, tensor + SOURCES);
    }

    public static long valueCount(long tensor) {
        long count = 1;
        for (int axis = 0; axis < DIMENSIONS; axis++) {
            count *= MEMORY.get(JAVA_LONG, tensor + SHAPE + (long) axis * Long.BYTES);
        }
        return count;
    }

    /** The first four bytes of its name, by which most tensors are told apart in one read. */
    public static int nameStart(long tensor) {
        return MEMORY.get(JAVA_INT, tensor + NAME);
    }

    public static String name(long tensor) {
        return MEMORY.getString(tensor + NAME);
    }

    /** Innermost first, with all four axes. */
    public static long[] shape(long tensor) {
        return MEMORY.asSlice(tensor + SHAPE, (long) DIMENSIONS * Long.BYTES).toArray(JAVA_LONG);
    }

    public static void copyName(long tensor, byte[] target) {
        MemorySegment.copy(MEMORY, JAVA_BYTE, tensor + NAME, target, 0, target.length);
    }

    public static void read(long tensor, long address, long bytes) {
        try {
            GET.invokeExact(tensor, address, 0L, bytes);
        } catch (Throwable e) {
            throw new IllegalStateException(e);
        }
    }

    public static void write(long tensor, long address, long bytes) {
        try {
            SET.invokeExact(tensor, address, 0L, bytes);
        } catch (Throwable e) {
            throw new IllegalStateException(e);
        }
    }
}
