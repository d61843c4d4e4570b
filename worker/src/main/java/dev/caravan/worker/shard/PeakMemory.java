package dev.caravan.worker.shard;

import static java.lang.foreign.ValueLayout.ADDRESS;
import static java.lang.foreign.ValueLayout.JAVA_INT;
import static java.lang.foreign.ValueLayout.JAVA_LONG;

import dev.caravan.worker.llama.NativeStruct;
import java.lang.foreign.Arena;
import java.lang.foreign.FunctionDescriptor;
import java.lang.foreign.Linker;
import java.lang.foreign.MemorySegment;
import java.lang.invoke.MethodHandle;

/** The most memory that this process has had resident. Cheap enough to read at every step. */
final class PeakMemory {
    private static final MethodHandle GET_USAGE = Linker.nativeLinker()
            .downcallHandle(
                    Linker.nativeLinker().defaultLookup().findOrThrow("getrusage"),
                    FunctionDescriptor.of(JAVA_INT, JAVA_INT, ADDRESS));
    private static final int SELF = 0;
    private static final long MAX_RSS_OFFSET = NativeStruct.RESOURCE_USAGE.offsetOf("ru_maxrss");
    /** macOS counts bytes, Linux kibibytes. */
    private static final long UNIT = System.getProperty("os.name").startsWith("Mac") ? 1 : 1024;

    private final MemorySegment usage = Arena.ofAuto().allocate(NativeStruct.RESOURCE_USAGE.layout());

    long bytes() {
        try {
            return (int) GET_USAGE.invokeExact(SELF, usage) == 0 ? usage.get(JAVA_LONG, MAX_RSS_OFFSET) * UNIT : 0;
        } catch (Throwable e) {
            throw new IllegalStateException(e);
        }
    }
}
