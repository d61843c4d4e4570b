package dev.caravan.api.http;

import com.google.common.base.Ascii;
import io.netty.handler.codec.http.HttpMethod;
import java.io.IOException;
import java.time.Duration;
import java.util.Objects;
import java.util.Set;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Routes and guards each request, runs its handler, and logs one line for it. */
final class Dispatcher {
    private static final Logger LOG = LoggerFactory.getLogger("dev.caravan.requests");

    private static final int LONGEST_CAUSE = 500;
    private static final Set<String> OWN_WORDS = Set.of(
            "internal",
            "overloaded",
            "does_not_fit",
            "cannot_load",
            "context_length_exceeded",
            "model_not_found",
            "inference_only",
            "request_too_large",
            "rate_limit_exceeded");

    private final Router router;
    private final Guard guard;
    private final HttpServer.Observer observer;

    Dispatcher(Router router, Guard guard, HttpServer.Observer observer) {
        this.router = router;
        this.guard = guard;
        this.observer = observer;
    }

    void admit(Exchange exchange) {
        guard.checkSite(exchange.request.headers(), exchange.responseHeaders);
        if (exchange.request.method().equals(HttpMethod.OPTIONS)) {
            return;
        }
        try {
            exchange.uri.parameters();
            exchange.match = router.find(exchange.request.method().name(), exchange.uri.rawPath());
        } catch (IllegalArgumentException e) {
            throw ApiError.invalid("The address has a % that is not followed by two hexadecimal digits.", null);
        }
        exchange.key = guard.holderOf(exchange.request.headers());
        guard.checkKey(exchange.match.route().access(), exchange.key, exchange.responseHeaders);
    }

    void answer(Exchange exchange, @Nullable ApiError refusal) {
        long start = System.nanoTime();
        try {
            if (refusal != null) {
                exchange.fail(refusal);
            } else if (exchange.match == null) {
                exchange.withHeader("Access-Control-Allow-Methods", "GET, POST, PUT, DELETE")
                        .withHeader("Access-Control-Allow-Headers", exchange.header("Access-Control-Request-Headers"))
                        .reply(200, "text/plain", new byte[0]);
            } else {
                exchange.match.route().handler().handle(exchange);
            }
        } catch (IOException | InterruptedException | RuntimeException | StackOverflowError e) {
            exchange.fail(ApiError.from(e));
        } finally {
            exchange.finish();
        }
        Duration took = Duration.ofNanos(System.nanoTime() - start);
        ApiError failure = exchange.failure();
        // The pattern, not the path: a path is the client's text.
        String route = exchange.match == null
                ? "other"
                : exchange.match.route().method() + " " + exchange.match.route().pattern();
        LOG.info(
                "request={} {} status={} ms={}{}{}{}",
                exchange.id(),
                route,
                exchange.status(),
                took.toMillis(),
                exchange.key.name().isEmpty() ? "" : " key=" + exchange.key.name(),
                exchange.note(),
                failure == null ? "" : " error=" + Json.of(causeOf(failure)));
        observer.answered(route, failure == null ? exchange.status() : failure.status(), took);
    }

    /** The refusal of a mistake in a request may quote the request, so only its kind and its field are logged. */
    private static String causeOf(ApiError error) {
        boolean ownWords = error.status() > 500 || OWN_WORDS.contains(Objects.requireNonNullElse(error.code(), ""));
        String cause = ownWords
                ? String.valueOf(error.getMessage())
                : Objects.requireNonNullElse(error.code(), error.status() == 500 ? "internal" : "invalid_request")
                        + (error.field() == null ? "" : " in " + error.field());
        return Ascii.truncate(cause, LONGEST_CAUSE, "...");
    }
}
