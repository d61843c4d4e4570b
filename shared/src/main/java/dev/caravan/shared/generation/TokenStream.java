package dev.caravan.shared.generation;

import java.time.Duration;
import java.util.Optional;

/** A running generation. Closing it, from any thread, stops every shard's work on it within a step. */
public interface TokenStream extends AutoCloseable {
    /**
     * The next event, or nothing if none came in time.
     *
     * @throws dev.caravan.shared.failure.CaravanException when the generation failed or was closed
     */
    Optional<TokenEvent> next(Duration timeout) throws InterruptedException;

    /** As of the last event that has arrived. */
    default Tally tally() {
        return Tally.NONE;
    }

    @Override
    void close();
}
