package dev.caravan.bench.client;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import java.io.IOException;
import java.net.URI;
import java.net.http.HttpClient;
import java.net.http.HttpRequest;
import java.net.http.HttpResponse;
import java.time.Duration;
import java.util.HashMap;
import java.util.Iterator;
import java.util.List;
import java.util.Map;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** An OpenAI-compatible server, timed from the client's side so that every server is measured alike. */
public final class Server {

    private static final ObjectMapper JSON = new ObjectMapper();
    private static final HttpClient HTTP = newClient();
    private static final String DATA = "data: {";
    private static final String STATISTICS = ": generation_stats ";

    private final String url;
    private final @Nullable String key;

    /** Times are from {@link System#nanoTime}. The memory is 0 unless the server reports it. */
    public record Timing(
            long sent, long firstToken, long lastToken, int promptTokens, int tokens, long peakMemoryBytes) {}

    private final HttpClient http;

    public Server(String url, @Nullable String key) {
        this(url, key, HTTP);
    }

    private Server(String url, @Nullable String key, HttpClient http) {
        this.http = http;
        this.url = (url.contains("://") ? url : "http://" + url).replaceFirst("(/v1)?/*$", "");
        this.key = key;
    }

    /** For a server that may close a kept connection just as it is used again, as llama-server does. */
    public Server withNewConnection() {
        return new Server(url, key, newClient());
    }

    private static HttpClient newClient() {
        return HttpClient.newBuilder()
                .version(HttpClient.Version.HTTP_1_1)
                .connectTimeout(Duration.ofSeconds(5))
                .build();
    }

    public String url() {
        return url;
    }

    /** A body's answer as JSON; for a stream, its first event. */
    public JsonNode call(String method, String path, Map<String, Object> body)
            throws IOException, InterruptedException {
        try (Stream<String> lines = lines(method, path, body)) {
            return JSON.readTree(lines.filter(line -> !line.startsWith(":"))
                    .map(line -> line.replaceFirst("^data: ", ""))
                    .collect(Collectors.joining()));
        }
    }

    /** Streams a completion of exactly {@code maxTokens} tokens, but hangs up after {@code chunksToRead} of them. */
    public Timing complete(String model, String prompt, int maxTokens, Map<String, Object> settings, int chunksToRead)
            throws IOException, InterruptedException {
        return stream("/v1/completions", model, Map.of("prompt", prompt), maxTokens, settings, chunksToRead);
    }

    /** As {@link #complete}, for one message of a user. */
    public Timing chat(String model, String message, int maxTokens, Map<String, Object> settings)
            throws IOException, InterruptedException {
        return stream(
                "/v1/chat/completions",
                model,
                Map.of("messages", List.of(Map.of("role", "user", "content", message))),
                maxTokens,
                settings,
                Integer.MAX_VALUE);
    }

    private Timing stream(
            String path,
            String model,
            Map<String, Object> input,
            int maxTokens,
            Map<String, Object> settings,
            int chunksToRead)
            throws IOException, InterruptedException {
        Map<String, Object> body = new HashMap<>(settings);
        body.putAll(input);
        body.putAll(Map.of(
                "model",
                model,
                "max_tokens",
                maxTokens,
                "ignore_eos",
                true,
                "stream",
                true,
                "stream_options",
                Map.of("include_usage", true)));
        long sent = System.nanoTime();
        long first = 0;
        long last = 0;
        long memory = 0;
        int chunks = 0;
        JsonNode usage = JSON.missingNode();
        try (Stream<String> lines = lines("POST", path, body)) {
            for (Iterator<String> next = lines.iterator(); chunks < chunksToRead && next.hasNext(); ) {
                String line = next.next();
                long now = System.nanoTime();
                memory = line.startsWith(STATISTICS)
                        ? JSON.readTree(line.substring(STATISTICS.length()))
                                .at("/peak_memory_usage/inBytes")
                                .asLong()
                        : memory;
                JsonNode chunk =
                        line.startsWith(DATA) ? JSON.readTree(line.substring(DATA.length() - 1)) : JSON.missingNode();
                if (chunk.has("error")) {
                    throw new CaravanException(Failure.INTERNAL, url + " failed: " + chunk.get("error"));
                }
                usage = chunk.hasNonNull("usage") ? chunk.get("usage") : usage;
                if (chunk.path("choices").has(0)) {
                    first = chunks++ == 0 ? now : first;
                    last = now;
                }
            }
        }
        int tokens = usage.path("completion_tokens").asInt();
        if (chunks < chunksToRead && tokens != maxTokens) {
            throw new CaravanException(
                    Failure.INTERNAL,
                    "%s reported %d tokens, not the %d asked for. It must honour ignore_eos and include_usage."
                            .formatted(url, tokens, maxTokens));
        }
        return new Timing(sent, first, last, usage.path("prompt_tokens").asInt(), tokens, memory);
    }

    private Stream<String> lines(String method, String path, Map<String, Object> body)
            throws IOException, InterruptedException {
        HttpResponse<Stream<String>> response;
        try {
            HttpRequest.Builder request = HttpRequest.newBuilder(URI.create(url + path))
                    .header("Content-Type", "application/json")
                    .method(
                            method,
                            body.isEmpty()
                                    ? HttpRequest.BodyPublishers.noBody()
                                    : HttpRequest.BodyPublishers.ofByteArray(JSON.writeValueAsBytes(body)));
            response = http.send(
                    (key == null ? request : request.header("Authorization", "Bearer " + key)).build(),
                    HttpResponse.BodyHandlers.ofLines());
        } catch (IOException | IllegalArgumentException e) {
            throw new CaravanException(Failure.UNAVAILABLE, "No server answers at %s: %s".formatted(url, e), e);
        }
        if (response.statusCode() != 200) {
            throw new CaravanException(
                    Failure.INVALID_REQUEST,
                    "%s%s answered %d: %s"
                            .formatted(
                                    url,
                                    path,
                                    response.statusCode(),
                                    response.body().collect(Collectors.joining())));
        }
        return response.body();
    }
}
