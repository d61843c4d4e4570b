package dev.caravan.worker.llama;

import static java.lang.foreign.ValueLayout.ADDRESS;
import static java.lang.foreign.ValueLayout.JAVA_INT;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import java.io.IOException;
import java.lang.foreign.Arena;
import java.lang.foreign.FunctionDescriptor;
import java.lang.foreign.Linker;
import java.lang.foreign.MemorySegment;
import java.lang.foreign.SymbolLookup;
import java.lang.invoke.MethodHandle;
import java.lang.invoke.MethodHandles;
import java.nio.file.Files;
import java.nio.file.NoSuchFileException;
import java.nio.file.Path;
import java.util.Objects;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** llama.cpp's libraries, loaded once from the folder in the property {@code caravan.natives}. */
public final class LlamaLibrary {
    private static final int LOG_ERROR = 4;

    private static final int DEVICE_GPU = 1;
    private static final int DEVICE_INTEGRATED_GPU = 2;

    static final NativeErrors ERRORS = new NativeErrors();

    private static @Nullable SymbolLookup symbols;

    private LlamaLibrary() {}

    public static MethodHandle function(String name, FunctionDescriptor signature) {
        return Linker.nativeLinker().downcallHandle(load().findOrThrow(name), signature);
    }

    /** Calls a function that is too rare to keep a handle for. */
    public static Object call(String name, FunctionDescriptor signature, Object... arguments) {
        return NativeCall.get(
                () -> Objects.requireNonNullElse(function(name, signature).invokeWithArguments(arguments), name));
    }

    /** The version and the commit that the libraries were built from. */
    public static String build() {
        return Stream.of("ggml_version", "ggml_commit")
                .map(name -> ((MemorySegment) call(name, FunctionDescriptor.of(ADDRESS)))
                        .reinterpret(Long.MAX_VALUE)
                        .getString(0))
                .collect(Collectors.joining(" "));
    }

    public static boolean hasGpu() {
        return device(DEVICE_GPU).address() != 0
                || device(DEVICE_INTEGRATED_GPU).address() != 0;
    }

    /** A native function that calls a method; it lasts as long as the arena. */
    public static MemorySegment callback(
            MethodHandles.Lookup lookup, Object receiver, String method, FunctionDescriptor signature, Arena arena) {
        return Linker.nativeLinker()
                .upcallStub(
                        NativeCall.get(() -> lookup.bind(receiver, method, signature.toMethodType())),
                        signature,
                        arena);
    }

    /** A failure with the errors that llama.cpp has logged. */
    public static CaravanException failure(String what) {
        String errors = ERRORS.drain();
        return new CaravanException(Failure.INTERNAL, what + (errors.isEmpty() ? "." : ": " + errors));
    }

    static Path folder() {
        return Path.of(System.getProperty("caravan.natives", "natives"));
    }

    static MemorySegment device(int type) {
        return (MemorySegment) call("ggml_backend_dev_by_type", FunctionDescriptor.of(ADDRESS, JAVA_INT), type);
    }

    private static synchronized SymbolLookup load() {
        if (symbols == null) {
            Path folder = folder();
            // A look-up also finds the symbols of the libraries that this one needs.
            symbols = SymbolLookup.libraryLookup(mainLibrary(folder), Arena.global());
            FunctionDescriptor log = FunctionDescriptor.ofVoid(JAVA_INT, ADDRESS, ADDRESS);
            call(
                    "llama_log_set",
                    FunctionDescriptor.ofVoid(ADDRESS, ADDRESS),
                    callback(MethodHandles.lookup(), new LlamaLibrary(), "log", log, Arena.global()),
                    MemorySegment.NULL);
            try (Arena arena = Arena.ofConfined()) {
                call(
                        "ggml_backend_load_all_from_path",
                        FunctionDescriptor.ofVoid(ADDRESS),
                        arena.allocateFrom(folder.toString()));
            }
            call("llama_backend_init", FunctionDescriptor.ofVoid());
            NativeExit.forestallDestructors();
        }
        return symbols;
    }

    private static Path mainLibrary(Path folder) {
        try (Stream<Path> files = Files.list(folder)) {
            return files.filter(file -> String.valueOf(file.getFileName()).matches("libllama\\..*(so|dylib)"))
                    .findFirst()
                    .orElseThrow(() -> new NoSuchFileException("libllama"));
        } catch (IOException e) {
            throw new CaravanException(Failure.INTERNAL, "llama.cpp's libraries are not in " + folder, e);
        }
    }

    /** Only errors are kept: other lines may quote a prompt. */
    void log(int level, MemorySegment text, MemorySegment unused) {
        if (level == LOG_ERROR) {
            String line = text.reinterpret(Long.MAX_VALUE)
                    .getString(0)
                    .lines()
                    .findFirst()
                    .orElse("");
            // On a thread that native code has started, no Java method is beneath this one.
            ERRORS.add(
                    line,
                    StackWalker.getInstance()
                            .walk(frames -> frames.skip(1).findAny().isEmpty()));
            // CUDA logs its error and then aborts, so the node must find it in this process's last output.
            System.err.println(line);
        }
    }
}
