package dev.caravan.worker.quantize;

import static java.lang.foreign.ValueLayout.ADDRESS;
import static java.lang.foreign.ValueLayout.JAVA_INT;

import dev.caravan.worker.llama.LlamaLibrary;
import dev.caravan.worker.llama.NativeExit;
import dev.caravan.worker.llama.NativeStruct;
import java.lang.foreign.Arena;
import java.lang.foreign.FunctionDescriptor;
import java.lang.foreign.MemorySegment;
import java.nio.file.Path;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.locks.LockSupport;

/** The child JVM that quantizes. Its arguments are the two files and a {@code llama_ftype}. */
public final class QuantizeMain {
    private static final NativeStruct PARAMETERS = NativeStruct.QUANTIZE_PARAMETERS;

    private QuantizeMain() {}

    public static void main(String[] args) {
        NativeExit.after(() -> quantize(args[0], Path.of(args[1]), Integer.parseInt(args[2])));
    }

    private static void quantize(String source, Path target, int type) {
        Thread.ofPlatform().daemon().start(() -> reportProgress(target));
        try (Arena arena = Arena.ofConfined()) {
            MemorySegment parameters = (MemorySegment) LlamaLibrary.call(
                    "llama_model_quantize_default_params", FunctionDescriptor.of(PARAMETERS.layout()), arena);
            PARAMETERS.set(parameters, "ftype", type);
            PARAMETERS.set(parameters, "allow_requantize", true);
            if ((int) LlamaLibrary.call(
                            "llama_model_quantize",
                            FunctionDescriptor.of(JAVA_INT, ADDRESS, ADDRESS, ADDRESS),
                            arena.allocateFrom(source),
                            arena.allocateFrom(target.toString()),
                            parameters)
                    != 0) {
                throw LlamaLibrary.failure("llama.cpp refused");
            }
        }
    }

    private static void reportProgress(Path target) {
        while (true) {
            LockSupport.parkNanos(TimeUnit.SECONDS.toNanos(2));
            System.out.println("{\"written\": " + target.toFile().length() + "}");
        }
    }
}
