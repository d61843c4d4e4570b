package dev.caravan.api.generation;

import dev.caravan.shared.generation.Tally;
import dev.caravan.shared.id.ModelId;
import java.time.Duration;
import org.jspecify.annotations.Nullable;

/** Told of what a node's requests do, on their own threads. It must not block. */
public interface RequestObserver {
    /**
     * How a request ended.
     *
     * @param key the name of its key; empty on a node without keys
     * @param reason null if it failed
     * @param relayed whether an upstream answered it
     */
    record Outcome(
            ModelId model,
            String key,
            GenerationEvent.@Nullable Reason reason,
            GenerationEvent.Usage usage,
            Tally tally,
            Duration took,
            boolean relayed) {}

    default void arrived(ModelId model) {}

    /** A driver has begun to read its prompt, so long after its arrival. */
    default void admitted(ModelId model, Duration waited) {}

    /** The time is from its arrival for the first token, and from the token before for any other. */
    default void token(ModelId model, boolean first, long nanos) {}

    void ended(Outcome outcome);
}
