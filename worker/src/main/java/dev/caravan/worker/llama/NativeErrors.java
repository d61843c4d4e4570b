package dev.caravan.worker.llama;

import java.util.LinkedHashSet;
import java.util.Set;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/**
 * The errors that llama.cpp has logged since it was last asked to do something. A thread sees its own, and those of the
 * threads that a back end has started, so one request's bad grammar is not taken for a failure of another's step.
 */
final class NativeErrors {
    /** The first ones name the cause. Each layer above the back end then adds only that something failed. */
    private static final int KEPT = 5;

    private static final ThreadLocal<Set<String>> OWN = ThreadLocal.withInitial(LinkedHashSet::new);

    private final Set<String> ofBackEnds = new LinkedHashSet<>();

    synchronized void add(String line, boolean onBackEndThread) {
        Set<String> errors = onBackEndThread ? ofBackEnds : OWN.get();
        if (errors.size() < KEPT) {
            errors.add(line.strip());
        }
    }

    /** Cheap enough for every step. */
    synchronized boolean any() {
        return !OWN.get().isEmpty() || !ofBackEnds.isEmpty();
    }

    synchronized void clear() {
        OWN.get().clear();
        ofBackEnds.clear();
    }

    synchronized String drain() {
        String all = Stream.concat(ofBackEnds.stream(), OWN.get().stream())
                .filter(line -> !line.isEmpty())
                .collect(Collectors.joining("; "));
        clear();
        return all;
    }
}
