package dev.caravan.worker.compute;

import static java.lang.foreign.ValueLayout.ADDRESS;
import static java.lang.foreign.ValueLayout.JAVA_INT;

import dev.caravan.worker.llama.NativeCall;
import java.lang.foreign.Arena;
import java.lang.foreign.FunctionDescriptor;
import java.lang.foreign.Linker;
import java.lang.invoke.MethodHandle;
import java.util.List;
import java.util.stream.Stream;

/**
 * Metal and Vulkan reorder a graph's independent nodes, each in its own way, and the ranks of a tensor split must come to
 * their sums in one order. Only the environment can stop that. Metal reads it for each context, and Vulkan once.
 */
final class GraphOrder {
    private static final List<String> SWITCHES = Stream.of(
                    "GGML_METAL_GRAPH_OPTIMIZE_DISABLE", "GGML_VK_DISABLE_GRAPH_OPTIMIZE")
            .filter(name -> System.getenv(name) == null)
            .toList();

    private static boolean fixed;

    private GraphOrder() {}

    /** For the models that are loaded from now on. A switch that the user has set stays. */
    static synchronized void fix(boolean wanted) {
        if (wanted == fixed) {
            return;
        }
        fixed = wanted;
        Linker linker = Linker.nativeLinker();
        MethodHandle set = linker.downcallHandle(
                linker.defaultLookup().findOrThrow("setenv"),
                FunctionDescriptor.of(JAVA_INT, ADDRESS, ADDRESS, JAVA_INT));
        MethodHandle unset = linker.downcallHandle(
                linker.defaultLookup().findOrThrow("unsetenv"), FunctionDescriptor.of(JAVA_INT, ADDRESS));
        try (Arena arena = Arena.ofConfined()) {
            SWITCHES.forEach(name -> NativeCall.get(() -> wanted
                    ? (int) set.invokeExact(arena.allocateFrom(name), arena.allocateFrom("1"), 1)
                    : (int) unset.invokeExact(arena.allocateFrom(name))));
        }
    }
}
