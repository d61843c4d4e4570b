package dev.caravan.worker.llama;

import static java.lang.foreign.ValueLayout.ADDRESS;
import static java.lang.foreign.ValueLayout.JAVA_INT;
import static java.lang.foreign.ValueLayout.JAVA_LONG;

import dev.caravan.shared.failure.CaravanException;
import java.lang.foreign.FunctionDescriptor;
import java.lang.foreign.Linker;
import java.lang.foreign.MemorySegment;
import java.lang.invoke.MethodHandle;
import java.util.Optional;

/**
 * Ends a process that has loaded ggml without running C++ destructors. Metal's asserts that no buffer is left, and
 * {@code Runtime.halt} runs it, since it ends in C's {@code exit}.
 */
public final class NativeExit {
    private static final int FAILED = 1;
    private static final int TOLD_TO_STOP = 128 + 15;
    private static final Linker LINKER = Linker.nativeLinker();
    private static final MemorySegment EXIT = LINKER.defaultLookup().findOrThrow("_exit");
    private static final MethodHandle LEAVE = LINKER.downcallHandle(EXIT, FunctionDescriptor.ofVoid(JAVA_INT));

    private static volatile boolean ownsProcess;

    /** The whole of what a process does. */
    public interface Program {
        void run() throws Exception;
    }

    private NativeExit() {}

    /** Runs a program, and leaves safely whether it returns, throws or gets a signal. */
    public static void after(Program program) {
        ownsProcess = true;
        Runtime.getRuntime().addShutdownHook(new Thread(() -> now(TOLD_TO_STOP), "leave"));
        int status = FAILED;
        try {
            program.run();
            status = 0;
        } catch (Throwable e) {
            System.err.println("Error: " + (e instanceof CaravanException known ? known.getMessage() : e));
        } finally {
            now(status);
        }
    }

    /** Flushes nothing, since another thread may be stuck in a write. */
    public static void now(int status) {
        NativeCall.get(() -> LEAVE.invoke(status));
    }

    /**
     * For a call of C's {@code exit}, which some back ends make on an error. Its handlers run newest first, so this
     * one forestalls every destructor registered so far.
     */
    public static void forestallDestructors() {
        // Only glibc's passes the status on. Elsewhere, a program that is not ours must keep its own.
        Optional<MemorySegment> keepingStatus = LINKER.defaultLookup().find("on_exit");
        if (keepingStatus.isPresent()) {
            NativeCall.get(() -> LINKER.downcallHandle(
                            keepingStatus.get(), FunctionDescriptor.of(JAVA_INT, ADDRESS, JAVA_LONG))
                    .invoke(EXIT, 0L));
        } else if (ownsProcess) {
            LINKER.defaultLookup()
                    .find("__cxa_atexit")
                    .ifPresent(register -> NativeCall.get(() -> LINKER.downcallHandle(
                                    register, FunctionDescriptor.of(JAVA_INT, ADDRESS, JAVA_LONG, JAVA_LONG))
                            .invoke(EXIT, (long) FAILED, 0L)));
        }
    }
}
