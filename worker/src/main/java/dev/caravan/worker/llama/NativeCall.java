package dev.caravan.worker.llama;

import java.lang.foreign.MemorySegment;

/** A call through a method handle, away from the hot path. */
public interface NativeCall<T> {
    T call() throws Throwable;

    /** A downcall throws only when it was bound wrongly. */
    static <T> T get(NativeCall<T> call) {
        try {
            return call.call();
        } catch (Throwable e) {
            throw new IllegalStateException(e);
        }
    }

    /** The C string that a call or a field gave, without the space around it. A null pointer is empty. */
    static String text(Object pointer) {
        MemorySegment text = (MemorySegment) pointer;
        return text.address() == 0
                ? ""
                : text.reinterpret(Long.MAX_VALUE).getString(0).strip();
    }
}
