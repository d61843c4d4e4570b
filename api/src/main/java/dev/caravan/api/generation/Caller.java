package dev.caravan.api.generation;

import dev.caravan.api.http.Access;
import dev.caravan.api.http.Cancellation;
import dev.caravan.api.http.Exchange;
import dev.caravan.shared.generation.CacheScope;
import java.util.function.Consumer;

/**
 * Who asks.
 *
 * @param requestId follows the request through every node's log, and cancels it
 * @param hasFullKey whether it may have a model placed, and approve a tool call
 */
public record Caller(
        String requestId,
        boolean hasFullKey,
        Cancellation cancellation,
        Consumer<String> logNote,
        CacheScope cacheScope) {
    public Caller(String requestId, boolean hasFullKey, Cancellation cancellation, Consumer<String> logNote) {
        this(requestId, hasFullKey, cancellation, logNote, CacheScope.SHARED);
    }

    public static Caller of(Exchange exchange) {
        return new Caller(
                exchange.id(),
                exchange.access() == Access.ADMIN,
                exchange.cancellation(),
                exchange::note,
                exchange.cacheScope());
    }
}
