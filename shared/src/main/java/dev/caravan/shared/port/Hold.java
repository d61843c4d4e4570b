package dev.caravan.shared.port;

import java.time.Duration;

/** A request's claim on a model. From when it is granted until it is closed, the model is not unloaded to make room. */
public interface Hold extends AutoCloseable {
    /** For a placer that keeps no account of requests. */
    Hold GRANTED = _ -> true;

    /** Returns whether it was granted in that time, or fails with the reason why it never will be. */
    boolean await(Duration longest) throws InterruptedException;

    /**
     * Lets go, and waits again for an instance with that much context, keeping its place in the line.
     *
     * @return false if this placer cannot load a model again
     */
    default boolean renew(int contextLength) {
        return false;
    }

    /** Whether it waits for memory that other requests are using. */
    default boolean isCrowdedOut() {
        return false;
    }

    @Override
    default void close() {}
}
