package dev.caravan.api.upstream;

import com.google.common.net.UrlEscapers;
import dev.caravan.api.generation.Caller;
import dev.caravan.api.generation.LiveRequests;
import dev.caravan.api.generation.ModelResolver;
import dev.caravan.api.http.Access;
import dev.caravan.api.http.ApiError;
import dev.caravan.api.http.Exchange;
import dev.caravan.api.http.Json;
import dev.caravan.api.http.Router;
import dev.caravan.api.memory.ExpiringStore;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.port.Cluster;
import dev.caravan.shared.port.Peers;
import dev.caravan.shared.state.ClusterState;
import dev.caravan.shared.state.Fallback;
import dev.caravan.shared.state.Upstream;
import java.io.IOException;
import java.time.InstantSource;
import java.util.Map;
import java.util.Optional;
import java.util.function.Function;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** Decides who answers a request: the cluster, the upstream that its model names, or that model's fallback. */
public final class Relay {
    private static final String ANSWERED_BY = "X-Caravan-Answered-By";
    private static final String CONTINUED = "continued";

    private final Cluster cluster;
    private final ModelResolver resolver;
    private final LiveRequests requests;
    private final Function<String, Optional<String>> keys;

    /** The upstream of each response that a fallback made, since only it can go on from there. */
    private final ExpiringStore madeElsewhere;

    /** {@code keys} finds an upstream's key by its name, on this node. */
    public Relay(
            Cluster cluster,
            Peers peers,
            ModelResolver resolver,
            LiveRequests requests,
            Function<String, Optional<String>> keys) {
        this.cluster = cluster;
        this.resolver = resolver;
        this.requests = requests;
        this.keys = keys;
        this.madeElsewhere = new ExpiringStore("fallbacks", peers, InstantSource.system());
    }

    /** It goes in front of the routes that are there already. */
    public void addTo(Router router) {
        Stream.of(Dialect.IMAGES, Dialect.SPEECH)
                .forEach(dialect -> dialect.routes()
                        .forEach(route -> router.add("POST", route, Access.INFERENCE, _ -> {
                            throw ApiError.invalid(
                                    "model must name an upstream that speaks %s, since the cluster's own models do not. Add one with 'caravan upstream add'."
                                            .formatted(dialect.word()),
                                    "model");
                        })));
        router.wrap(route -> Dialect.ofRoute(route.pattern())
                .filter(_ -> route.method().equals("POST"))
                .<Router.Handler>map(dialect -> exchange -> handle(exchange, route, dialect))
                .orElse(route.handler()));
        new UpstreamRoutes(cluster, keys).addTo(router);
    }

    private void handle(Exchange exchange, Router.Route route, Dialect dialect)
            throws IOException, InterruptedException {
        exchange.withHeader(ANSWERED_BY, "local");
        ClusterState state = cluster.state();
        if (state.modelSettings().values().stream().allMatch(settings -> settings.upstream() == null)) {
            route.handler().handle(exchange);
            return;
        }
        Outgoing request = Outgoing.of(exchange, route, dialect);
        Map.Entry<ModelId, Upstream> named =
                state.upstreamNamed(request.model()).orElse(null);
        if (named != null) {
            request.checkFor(named.getKey(), named.getValue());
            var _ = send(request, named.getKey(), named.getValue(), null);
            return;
        }
        Fallback fallback = request.mayFallBack() ? fallbackOf(state, request.model()) : null;
        Upstream upstream =
                fallback == null ? null : state.settingsOf(fallback.upstream()).upstream();
        if (fallback == null || upstream == null || !upstream.dialects().contains(dialect.word())) {
            route.handler().handle(exchange);
            return;
        }
        String cause = answerHere(exchange, route, request, fallback);
        if (cause != null) {
            send(request, fallback.upstream(), upstream, cause)
                    .ifPresent(id ->
                            madeElsewhere.put(id, Json.of(fallback.upstream().value())));
        }
    }

    /** Returns null once it has, or why the fallback must. */
    private @Nullable String answerHere(Exchange exchange, Router.Route route, Outgoing request, Fallback fallback)
            throws IOException, InterruptedException {
        String previous = request.previousResponse();
        if (!previous.isEmpty()
                && madeElsewhere
                        .get(previous)
                        .filter(Json.of(fallback.upstream().value())::equals)
                        .isPresent()) {
            return CONTINUED;
        }
        if (previous.isEmpty()) {
            exchange.allow(fallback);
        }
        try {
            route.handler().handle(exchange);
            return null;
        } catch (CaravanException refusal) {
            Fallback.Cause cause = causeOf(ApiError.from(refusal));
            if (cause == null
                    || !fallback.when().contains(cause)
                    || exchange.fallback() == null
                    || !exchange.startOver()) {
                throw refusal;
            }
            return cause.word();
        }
    }

    private static Fallback.@Nullable Cause causeOf(ApiError refusal) {
        return switch (refusal.code()) {
            case "no_room", "does_not_fit" -> Fallback.Cause.NO_ROOM;
            case "overloaded" -> Fallback.Cause.QUEUE_FULL;
            case "context_length_exceeded" -> Fallback.Cause.TOO_LONG;
            case "long_wait" -> Fallback.Cause.LONG_WAIT;
            case null, default -> null;
        };
    }

    private @Nullable Fallback fallbackOf(ClusterState state, String model) {
        try {
            return state.settingsOf(resolver.resolve(model).id()).fallback();
        } catch (CaravanException unknown) {
            // The route says so, once it has checked the rest.
            return null;
        }
    }

    /** Returns the id of the response that the upstream made, if it made one. */
    private Optional<String> send(Outgoing request, ModelId name, Upstream upstream, @Nullable String cause)
            throws InterruptedException {
        Exchange exchange = request.exchange();
        exchange.withHeader(
                ANSWERED_BY, "upstream " + UrlEscapers.urlFragmentEscaper().escape(name.value()));
        exchange.note(" upstream=" + Json.of(name.value()) + (cause == null ? "" : " fallback=" + cause));
        if (cause != null) {
            exchange.withHeader("X-Caravan-Fallback", cause);
        }
        String keyName = upstream.keyName();
        String key = keyName == null
                ? null
                : keys.apply(keyName)
                        .orElseThrow(() -> new ApiError(
                                502,
                                "upstream_error",
                                "This node does not have the key of the upstream %s. %s"
                                        .formatted(name, UpstreamRoutes.whereKeysGo(keyName))));
        UpstreamCall call = new UpstreamCall(request, name, upstream, key);
        requests.relay(Caller.of(exchange), name, call::run);
        return call.responseId();
    }
}
