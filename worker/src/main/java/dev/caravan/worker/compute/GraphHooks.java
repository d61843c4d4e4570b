package dev.caravan.worker.compute;

import static java.lang.foreign.ValueLayout.JAVA_BOOLEAN;
import static java.lang.foreign.ValueLayout.JAVA_LONG;

import dev.caravan.worker.llama.LlamaLibrary;
import java.lang.foreign.Arena;
import java.lang.foreign.FunctionDescriptor;
import java.lang.foreign.MemorySegment;
import java.lang.invoke.MethodHandles;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** llama.cpp's evaluation callback, which hands each node to the hook that wants it. It allocates nothing. */
final class GraphHooks {
    private final GraphHook[] hooks;
    private int taker;
    private @Nullable RuntimeException failure;

    GraphHooks(List<GraphHook> hooks) {
        this.hooks = hooks.toArray(GraphHook[]::new);
    }

    boolean isEmpty() {
        return hooks.length == 0;
    }

    /** A null pointer if there is no hook, so that the graph runs without a stop. */
    MemorySegment pointer(Arena arena) {
        return isEmpty()
                ? MemorySegment.NULL
                : LlamaLibrary.callback(
                        MethodHandles.lookup(),
                        this,
                        "call",
                        FunctionDescriptor.of(JAVA_BOOLEAN, JAVA_LONG, JAVA_BOOLEAN, JAVA_LONG),
                        arena);
    }

    /** Throws what went wrong during the last pass. */
    void check() {
        if (failure != null) {
            throw failure;
        }
        for (GraphHook hook : hooks) {
            hook.check();
        }
    }

    void reset() {
        failure = null;
        for (GraphHook hook : hooks) {
            hook.reset();
        }
    }

    /**
     * llama.cpp asks about each node in turn, and once one is wanted, computes up to it and calls again. An exception must
     * not reach native code, where it would end the process with no cause.
     */
    boolean call(long tensor, boolean asking, long userData) {
        try {
            if (!asking) {
                return hooks[taker].countAndTake(tensor);
            }
            for (taker = 0; failure == null && taker < hooks.length; taker++) {
                if (hooks[taker].wants(tensor)) {
                    return true;
                }
            }
            return false;
        } catch (RuntimeException e) {
            failure = e;
            return false;
        }
    }
}
