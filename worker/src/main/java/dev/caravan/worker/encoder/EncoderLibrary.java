package dev.caravan.worker.encoder;

import static java.lang.foreign.ValueLayout.ADDRESS;
import static java.lang.foreign.ValueLayout.JAVA_BOOLEAN;
import static java.lang.foreign.ValueLayout.JAVA_INT;
import static java.lang.foreign.ValueLayout.JAVA_LONG;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.worker.llama.NativeCall;
import dev.caravan.worker.llama.NativeExit;
import java.io.IOException;
import java.lang.foreign.Arena;
import java.lang.foreign.FunctionDescriptor;
import java.lang.foreign.Linker;
import java.lang.foreign.MemoryLayout;
import java.lang.foreign.MemorySegment;
import java.lang.foreign.StructLayout;
import java.lang.foreign.SymbolLookup;
import java.lang.invoke.MethodHandle;
import java.lang.invoke.MethodHandles;
import java.lang.invoke.MethodType;
import java.nio.file.FileVisitOption;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** A build of libmtmd, with the llama.cpp and ggml that it came with. They may be of another version than a runner's. */
final class EncoderLibrary {
    /** Room for any version of a struct that is passed by value. A large one lies in memory, where a longer one does no harm. */
    static final StructLayout ANY_STRUCT = MemoryLayout.structLayout(MemoryLayout.sequenceLayout(64, JAVA_LONG));

    private static final int LOG_ERROR = 4;

    private final SymbolLookup symbols;
    private final Map<String, MethodHandle> functions = new HashMap<>();
    private volatile String firstError = "";

    /** The folder holds the libraries itself, or in {@code lib} and {@code bin}. */
    EncoderLibrary(Path folder, boolean useGpu) throws IOException {
        Path library = find(folder, "libmtmd\\..*")
                .orElseThrow(() -> new CaravanException(
                        Failure.INVALID_REQUEST,
                        "This node takes no pictures or sound, since there is no libmtmd in %s. Build llama.cpp's own, and name its folder with --mtmd-dir."
                                .formatted(folder)));
        symbols = SymbolLookup.libraryLookup(library, Arena.global());
        MemorySegment log = Linker.nativeLinker()
                .upcallStub(
                        NativeCall.get(() -> MethodHandles.lookup()
                                .bind(
                                        this,
                                        "log",
                                        MethodType.methodType(
                                                void.class, int.class, MemorySegment.class, MemorySegment.class))),
                        FunctionDescriptor.ofVoid(JAVA_INT, ADDRESS, ADDRESS),
                        Arena.global());
        run("llama_log_set", log, MemorySegment.NULL);
        run("mtmd_helper_log_set", log, MemorySegment.NULL);
        Path cpu = find(folder, "libggml-cpu.*").orElse(library);
        if (!useGpu && cpu.endsWith("libggml-cpu.so")) {
            call(ADDRESS, "ggml_backend_load", text(cpu));
        } else {
            run("ggml_backend_load_all_from_path", text(Objects.requireNonNull(cpu.getParent())));
        }
        run("llama_backend_init");
        NativeExit.forestallDestructors();
    }

    static MemorySegment text(Object value) {
        return Arena.ofAuto().allocateFrom(value.toString());
    }

    MemorySegment pointer(String name, Object... arguments) {
        return (MemorySegment) call(ADDRESS, name, arguments);
    }

    MemorySegment struct(StructLayout layout, String name, Object... arguments) {
        return (MemorySegment) call(layout, name, arguments);
    }

    void run(String name, Object... arguments) {
        invoke(null, name, arguments);
    }

    /** The signature follows from the arguments. */
    Object call(MemoryLayout result, String name, Object... arguments) {
        return invoke(result, name, arguments);
    }

    /** With what the library has logged since the last. */
    CaravanException refusal(String what) {
        String cause = firstError;
        firstError = "";
        return new CaravanException(Failure.INVALID_REQUEST, what + (cause.isEmpty() ? "." : ": " + cause));
    }

    void log(int level, MemorySegment text, MemorySegment unused) {
        if (level == LOG_ERROR) {
            String line = text.reinterpret(Long.MAX_VALUE).getString(0).strip();
            firstError = firstError.isEmpty() ? line : firstError;
            System.err.println(line);
        }
    }

    private Object invoke(@Nullable MemoryLayout result, String name, Object... arguments) {
        MethodHandle function = functions.computeIfAbsent(name, _ -> {
            MemoryLayout[] layouts =
                    Stream.of(arguments).map(EncoderLibrary::layoutOf).toArray(MemoryLayout[]::new);
            return Linker.nativeLinker()
                    .downcallHandle(
                            symbols.findOrThrow(name),
                            result == null
                                    ? FunctionDescriptor.ofVoid(layouts)
                                    : FunctionDescriptor.of(result, layouts));
        });
        List<Object> values = new ArrayList<>(result instanceof StructLayout ? List.of(Arena.ofAuto()) : List.of());
        Stream.of(arguments)
                .map(argument -> argument instanceof ByValue struct ? struct.bytes : argument)
                .forEach(values::add);
        return NativeCall.get(() -> Objects.requireNonNullElse(function.invokeWithArguments(values), name));
    }

    private static MemoryLayout layoutOf(Object argument) {
        return switch (argument) {
            case Integer _ -> JAVA_INT;
            case Long _ -> JAVA_LONG;
            case Boolean _ -> JAVA_BOOLEAN;
            case ByValue _ -> ANY_STRUCT;
            default -> ADDRESS;
        };
    }

    private static Optional<Path> find(Path folder, String name) throws IOException {
        if (!Files.isDirectory(folder)) {
            return Optional.empty();
        }
        try (Stream<Path> files = Files.walk(folder, 2, FileVisitOption.FOLLOW_LINKS)) {
            return files.filter(file -> String.valueOf(file.getFileName()).matches(name)
                            && !file.toString().endsWith(".a"))
                    .sorted()
                    .findFirst();
        }
    }

    /** A struct of {@link #ANY_STRUCT}'s size, as an argument. */
    record ByValue(MemorySegment bytes) {}
}
