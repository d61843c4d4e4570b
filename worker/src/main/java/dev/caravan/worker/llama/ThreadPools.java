package dev.caravan.worker.llama;

import static java.lang.foreign.ValueLayout.ADDRESS;
import static java.lang.foreign.ValueLayout.JAVA_INT;

import java.lang.foreign.Arena;
import java.lang.foreign.FunctionDescriptor;
import java.lang.foreign.Linker;
import java.lang.foreign.MemorySegment;
import java.lang.invoke.MethodHandle;
import java.util.HashMap;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import java.util.concurrent.atomic.AtomicInteger;

/** ggml's thread pools. A pool spins for a while after each graph, so contexts that take turns on one thread share theirs. */
final class ThreadPools {
    private static final int CPU = 0;
    private static final ThreadLocal<Map<Integer, Shared>> BY_SIZE = ThreadLocal.withInitial(HashMap::new);

    private record Shared(MemorySegment pool, AtomicInteger users) {}

    private ThreadPools() {}

    static MemorySegment take(int threads) {
        Shared shared = BY_SIZE.get().computeIfAbsent(threads, _ -> new Shared(create(threads), new AtomicInteger()));
        shared.users.incrementAndGet();
        return shared.pool;
    }

    static void giveBack(int threads) {
        Shared shared = Objects.requireNonNull(BY_SIZE.get().get(threads));
        if (shared.users.decrementAndGet() == 0) {
            BY_SIZE.get().remove(threads);
            NativeCall.get(
                    () -> Optional.ofNullable(cpuFunction("ggml_threadpool_free", FunctionDescriptor.ofVoid(ADDRESS))
                            .invoke(shared.pool)));
        }
    }

    static MemorySegment create(int threads) {
        try (Arena arena = Arena.ofConfined()) {
            Object parameters = LlamaLibrary.call(
                    "ggml_threadpool_params_default",
                    FunctionDescriptor.of(NativeStruct.THREAD_POOL_PARAMETERS.layout(), JAVA_INT),
                    arena,
                    threads);
            return (MemorySegment)
                    NativeCall.get(() -> cpuFunction("ggml_threadpool_new", FunctionDescriptor.of(ADDRESS, ADDRESS))
                            .invoke(parameters));
        }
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
