package dev.caravan.worker.llama;

import java.util.LinkedHashSet;
import java.util.Set;

/** The errors that llama.cpp has logged since it was last asked to do something. */
final class NativeErrors {
    /** The first ones name the cause. Each layer above the back end then adds only that something failed. */
    private static final int KEPT = 5;

    private final Set<String> errors = new LinkedHashSet<>();
    private volatile boolean any;

    synchronized void add(String line) {
        if (errors.size() < KEPT && !line.isBlank()) {
            errors.add(line.strip());
        }
        any = true;
    }

    /** Cheap enough for every step. */
    boolean any() {
        return any;
    }

    void clear() {
        if (any) {
            drain();
        }
    }

    synchronized String drain() {
        String all = String.join("; ", errors);
        errors.clear();
        any = false;
        return all;
    }
}
