package dev.caravan.api.upstream;

import com.fasterxml.jackson.databind.node.ObjectNode;
import com.google.protobuf.ByteString;
import dev.caravan.api.generation.ToolOptions;
import dev.caravan.api.http.ApiError;
import dev.caravan.api.http.Exchange;
import dev.caravan.api.http.Field;
import dev.caravan.api.http.Json;
import dev.caravan.api.http.Router;
import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.state.Upstream;
import java.util.List;
import java.util.Locale;
import java.util.Optional;
import java.util.stream.Stream;
import org.apache.hc.client5.http.classic.methods.HttpPost;
import org.apache.hc.core5.http.io.entity.InputStreamEntity;
import org.jspecify.annotations.Nullable;

/**
 * A request, as far as it may leave the cluster.
 *
 * @param fields its JSON, or those fields of its form that matter here
 */
record Outgoing(Exchange exchange, Router.Route route, Dialect dialect, Field fields, boolean isForm) {
    private static final String HOPS = "X-Caravan-Hops";
    private static final int MAX_HOPS = 4;
    private static final String LOCAL_ONLY = "local_only";

    /** No other header of the client's is passed on, and so none of its keys. */
    private static final List<String> PASSED_HEADERS =
            List.of("Accept", "anthropic-version", "anthropic-beta", "OpenAI-Beta");

    static Outgoing of(Exchange exchange, Router.Route route, Dialect dialect) {
        boolean takesForms = dialect == Dialect.TRANSCRIPTIONS || dialect == Dialect.IMAGES;
        if (!takesForms
                || !exchange.header("Content-Type").toLowerCase(Locale.ROOT).startsWith("multipart/")) {
            return new Outgoing(exchange, route, dialect, exchange.body(), false);
        }
        ObjectNode fields = Json.object();
        Stream.of("model", LOCAL_ONLY)
                .forEach(name -> Optional.ofNullable(exchange.form().get(name))
                        .ifPresent(value -> fields.put(name, value.toStringUtf8())));
        return new Outgoing(exchange, route, dialect, new Field(fields, ""), true);
    }

    String model() {
        return fields.at("model").text("");
    }

    /** Empty if it has none. */
    String previousResponse() {
        return dialect == Dialect.RESPONSES ? fields.at("previous_response_id").text("") : "";
    }

    /** Only an answer falls back: a count of tokens, or the loading of a model, is about that very model. */
    boolean mayFallBack() {
        boolean asks = switch (route.pattern()) {
            case "/api/chat" -> !fields.json().path("messages").isEmpty();
            case "/api/generate" -> !fields.json().path("prompt").asText("").isEmpty();
            default -> !route.pattern().endsWith("_tokens") && !route.pattern().equals("/api/show");
        };
        return asks && !isLocalOnly() && !usesClusterTools() && hops() < MAX_HOPS;
    }

    void checkFor(ModelId name, Upstream upstream) {
        if (isLocalOnly()) {
            throw new ApiError(
                    403,
                    LOCAL_ONLY,
                    "%s is on another server, and this request may not leave the cluster.".formatted(name));
        }
        if (!upstream.dialects().contains(dialect.word())) {
            throw ApiError.invalid(
                    "%s is on another server, which speaks %s, and this route is of %s. Requests are not translated."
                            .formatted(name, String.join(", ", upstream.dialects()), dialect.word()),
                    "model");
        }
        if (usesClusterTools()) {
            throw ApiError.invalid(
                    "%s is on another server, which cannot use the cluster's tools.".formatted(name), "enable_tools");
        }
        if (hops() >= MAX_HOPS) {
            throw new ApiError(
                    508,
                    "loop_detected",
                    "The request has been passed on %d times. The upstream %s probably leads back here."
                            .formatted(MAX_HOPS, name));
        }
    }

    HttpPost to(Upstream upstream, @Nullable String key) {
        HttpPost post = new HttpPost(dialect.addressOf(upstream.url(), route.pattern()));
        if (dialect == Dialect.MESSAGES) {
            post.setHeader("anthropic-version", "2023-06-01");
        }
        PASSED_HEADERS.stream()
                .filter(name -> !exchange.header(name).isEmpty())
                .forEach(name -> post.setHeader(name, exchange.header(name)));
        post.setHeader(HOPS, hops() + 1);
        if (key != null && dialect == Dialect.MESSAGES) {
            post.setHeader("x-api-key", key);
        } else if (key != null) {
            post.setHeader("Authorization", "Bearer " + key);
        }
        String type = isForm ? exchange.header("Content-Type") : "application/json";
        ByteString body = isForm ? Forms.withModel(exchange.rawBody(), type, upstream.model()) : jsonFor(upstream);
        post.setHeader("Content-Type", type);
        post.setEntity(new InputStreamEntity(body.newInput(), body.size(), null));
        return post;
    }

    private ByteString jsonFor(Upstream upstream) {
        ObjectNode body = Json.object().setAll((ObjectNode) fields.json());
        body.remove(LOCAL_ONLY);
        return ByteString.copyFromUtf8(body.put("model", upstream.model()).toString());
    }

    /** A value that is neither true nor false is refused, so that a slip cannot send a prompt away. */
    private boolean isLocalOnly() {
        String header = exchange.header("X-Caravan-Local");
        return fields.at(LOCAL_ONLY).flag(false)
                || (!header.isEmpty() && new Field(Json.of(header), "X-Caravan-Local").flag(false));
    }

    private boolean usesClusterTools() {
        return ToolOptions.read(fields).enabled();
    }

    private int hops() {
        String header = exchange.header(HOPS);
        return header.isEmpty() ? 0 : new Field(Json.of(header), HOPS).integer(0, Integer.MAX_VALUE);
    }
}
