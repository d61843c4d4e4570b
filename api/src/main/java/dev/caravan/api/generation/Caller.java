package dev.caravan.api.generation;

import dev.caravan.api.http.Access;
import dev.caravan.api.http.Cancellation;
import dev.caravan.api.http.Exchange;
import dev.caravan.api.http.Field;
import dev.caravan.api.http.Json;
import dev.caravan.api.http.KeyHolder;
import dev.caravan.shared.state.Fallback;
import java.time.Duration;
import java.util.Optional;
import java.util.function.Consumer;
import java.util.function.LongConsumer;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/**
 * Who asks.
 *
 * @param requestId follows the request through every node's log, and cancels it
 * @param hasFullKey whether it may unload a model, and approve a tool call
 * @param contextLength the least that it asks for, or 0
 * @param keepAlive how long it asks for the model to stay loaded afterwards
 * @param memory counts bytes against the node's budget, or refuses them
 * @param fallback the one that may still answer in the model's place
 */
public record Caller(
        String requestId,
        boolean hasFullKey,
        Cancellation cancellation,
        Consumer<String> logNote,
        KeyHolder key,
        int contextLength,
        @Nullable Duration keepAlive,
        LongConsumer memory,
        Supplier<Optional<Fallback>> fallback) {
    public Caller(String requestId, boolean hasFullKey, Cancellation cancellation, Consumer<String> logNote) {
        this(
                requestId,
                hasFullKey,
                cancellation,
                logNote,
                KeyHolder.unnamed(hasFullKey ? Access.ADMIN : Access.INFERENCE),
                0,
                null,
                _ -> {},
                Optional::empty);
    }

    boolean fallsBackWhenTooLong() {
        return fallback.get()
                .filter(allowed -> allowed.when().contains(Fallback.Cause.TOO_LONG))
                .isPresent();
    }

    public static Caller of(Exchange exchange) {
        return of(exchange, new Field(Json.object(), ""));
    }

    /** With what a body says in Ollama's fields. */
    public static Caller of(Exchange exchange, Field body) {
        return new Caller(
                exchange.id(),
                exchange.access() == Access.ADMIN,
                exchange.cancellation(),
                exchange::note,
                exchange.key(),
                Math.max(0, body.at("options").at("num_ctx").integer(-1, Integer.MAX_VALUE, 0)),
                body.at("keep_alive").duration(),
                exchange::hold,
                () -> Optional.ofNullable(exchange.fallback()));
    }
}
