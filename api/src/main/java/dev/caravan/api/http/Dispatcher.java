package dev.caravan.api.http;

import io.netty.handler.codec.http.HttpMethod;
import java.io.IOException;
import java.time.Duration;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Routes and guards each request, runs its handler, and logs one line for it. */
final class Dispatcher {
    private static final Logger LOG = LoggerFactory.getLogger("dev.caravan.requests");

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
        exchange.access =
                guard.checkKey(exchange.match.route().access(), exchange.request.headers(), exchange.responseHeaders);
        exchange.cacheScope = guard.cacheScopeOf(exchange.access);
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
        // The pattern, not the path: a path is the client's text.
        String route = exchange.match == null
                ? "other"
                : exchange.match.route().method() + " " + exchange.match.route().pattern();
        LOG.info(
                "request={} {} status={} ms={}{}",
                exchange.id(),
                route,
                exchange.status(),
                took.toMillis(),
                exchange.note());
        observer.answered(route, exchange.status(), took);
    }
}
