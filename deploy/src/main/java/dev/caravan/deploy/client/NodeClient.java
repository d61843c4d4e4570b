package dev.caravan.deploy.client;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.fasterxml.jackson.databind.JsonNode;
import dev.caravan.api.http.Json;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import java.io.IOException;
import java.net.URI;
import java.net.URLEncoder;
import java.net.http.HttpClient;
import java.net.http.HttpRequest;
import java.net.http.HttpResponse;
import java.time.Duration;
import java.util.Iterator;
import java.util.Objects;
import java.util.Optional;
import java.util.function.Predicate;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** A node's HTTP API, for the commands. A refusal becomes a {@link CaravanException} with the node's own words. */
public final class NodeClient {
    private static final HttpClient HTTP = HttpClient.newBuilder()
            .version(HttpClient.Version.HTTP_1_1)
            .connectTimeout(Duration.ofSeconds(5))
            .build();
    private static final String DATA = "data: ";

    private final String url;
    private final @Nullable String key;

    public NodeClient(String url, @Nullable String key) {
        this.url = (url.contains("://") ? url : "http://" + url).replaceFirst("(/v1)?/*$", "");
        this.key = key;
    }

    public static String encode(String text) {
        return URLEncoder.encode(text, UTF_8).replace("+", "%20");
    }

    public String url() {
        return url;
    }

    public Optional<String> key() {
        return Optional.ofNullable(key);
    }

    public JsonNode get(String path) {
        return call("GET", path, null);
    }

    /** The requests that are running or waiting. Empty for a key that may not see them. */
    public JsonNode status() {
        try {
            return get("/v1/status");
        } catch (CaravanException refused) {
            return Json.object();
        }
    }

    public JsonNode call(String method, String path, @Nullable JsonNode body) {
        try (Stream<String> lines = lines(method, path, body)) {
            return parse(lines.collect(Collectors.joining("\n")));
        }
    }

    /** Passes on a stream's events until it ends, or the listener returns false. */
    public void stream(String method, String path, @Nullable JsonNode body, Predicate<JsonNode> listener) {
        try (Stream<String> lines = lines(method, path, body)) {
            for (Iterator<String> next =
                            lines.filter(line -> line.startsWith(DATA + "{")).iterator();
                    next.hasNext(); ) {
                JsonNode event = parse(next.next().substring(DATA.length()));
                if (event.has("error")) {
                    throw new CaravanException(
                            Failure.INTERNAL, event.at("/error/message").asText());
                }
                if (!listener.test(event)) {
                    return;
                }
            }
        }
    }

    private Stream<String> lines(String method, String path, @Nullable JsonNode body) {
        try {
            HttpRequest.Builder request = HttpRequest.newBuilder(URI.create(url + path))
                    .method(
                            method,
                            body == null
                                    ? HttpRequest.BodyPublishers.noBody()
                                    : HttpRequest.BodyPublishers.ofString(body.toString()));
            HttpResponse<Stream<String>> response = HTTP.send(
                    (key == null ? request : request.header("Authorization", "Bearer " + key)).build(),
                    HttpResponse.BodyHandlers.ofLines());
            if (response.statusCode() == 200) {
                return response.body();
            }
            JsonNode error =
                    Json.objectIn(response.body().collect(Collectors.joining())).path("error");
            throw new CaravanException(
                    response.statusCode() == 404 ? Failure.NOT_FOUND : Failure.INVALID_REQUEST,
                    error.path("message")
                            .asText(
                                    error.isTextual()
                                            ? error.asText()
                                            : "%s answered %d.".formatted(url, response.statusCode())));
        } catch (IOException | IllegalArgumentException e) {
            throw new CaravanException(
                    Failure.UNAVAILABLE,
                    "No node answers at %s (%s). Start one with 'caravan start', or give --url."
                            .formatted(url, Objects.requireNonNullElse(e.getMessage(), "connection refused")),
                    e);
        } catch (InterruptedException e) {
            Thread.currentThread().interrupt();
            throw new CaravanException(Failure.UNAVAILABLE, "Interrupted.", e);
        }
    }

    private static JsonNode parse(String text) {
        return Json.parse(text.getBytes(UTF_8), "The node's answer");
    }
}
