package dev.caravan.worker.compute;

import static java.lang.foreign.ValueLayout.ADDRESS;
import static java.lang.foreign.ValueLayout.JAVA_LONG;

import dev.caravan.worker.llama.NativeCall;
import dev.caravan.worker.llama.Offload;
import java.lang.foreign.Arena;
import java.lang.foreign.FunctionDescriptor;
import java.lang.foreign.Linker;
import java.lang.foreign.SymbolLookup;
import java.lang.invoke.MethodHandle;
import java.nio.file.Path;
import java.util.List;
import java.util.Objects;

/** The stand-in for Metal, from inside a process that has loaded it. Its {@code context.cpp} lists the figures. */
final class MetalStandIn {
    static final Offload GPU = new Offload(List.of("MTL0"), 0);
    static final Offload CPU = new Offload(List.of("CPU"), 0);

    private MetalStandIn() {}

    static long get(String figure) {
        return (long) call(
                "stand_in_get",
                FunctionDescriptor.of(JAVA_LONG, ADDRESS),
                Arena.ofAuto().allocateFrom(figure));
    }

    static void set(String figure, long value) {
        call(
                "stand_in_set",
                FunctionDescriptor.ofVoid(ADDRESS, JAVA_LONG),
                Arena.ofAuto().allocateFrom(figure),
                value);
    }

    /** What the work adds to a figure, on a GPU that was idle. */
    static long during(String figure, Runnable work) {
        set("queued", 0);
        set(figure, 0);
        work.run();
        return get(figure);
    }

    private static Object call(String name, FunctionDescriptor signature, Object... arguments) {
        SymbolLookup library = SymbolLookup.libraryLookup(
                Path.of(System.getProperty("caravan.natives"), "libggml-metal.so"), Arena.global());
        MethodHandle function = Linker.nativeLinker().downcallHandle(library.findOrThrow(name), signature);
        return NativeCall.get(() -> Objects.requireNonNullElse(function.invokeWithArguments(arguments), name));
    }
}
