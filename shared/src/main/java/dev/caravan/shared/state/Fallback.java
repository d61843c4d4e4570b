package dev.caravan.shared.state;

import dev.caravan.shared.id.ModelId;
import java.time.Duration;
import java.util.Locale;
import java.util.Set;
import org.jspecify.annotations.Nullable;

/**
 * The upstream that answers for a local model when that cannot.
 *
 * @param longestWait for the first token, as predicted; null for no limit
 */
public record Fallback(
        ModelId upstream, Set<Cause> when, @Nullable Duration longestWait) {
    /** Why a request goes to a fallback. */
    public enum Cause {
        NO_ROOM,
        QUEUE_FULL,
        TOO_LONG,
        LONG_WAIT;

        /** As requests and responses spell it. */
        public String word() {
            return name().toLowerCase(Locale.ROOT);
        }
    }
}
