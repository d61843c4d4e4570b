package dev.caravan.api.upstream;

import static java.nio.charset.StandardCharsets.UTF_8;

import dev.caravan.api.generation.GenerationEvent;
import dev.caravan.api.http.ApiError;
import dev.caravan.api.http.EventStream;
import dev.caravan.api.http.Exchange;
import dev.caravan.api.http.Json;
import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.port.Subscription;
import dev.caravan.shared.state.Upstream;
import java.io.BufferedReader;
import java.io.ByteArrayInputStream;
import java.io.IOException;
import java.io.InputStream;
import java.io.InputStreamReader;
import java.io.Reader;
import java.io.SequenceInputStream;
import java.net.SocketTimeoutException;
import java.util.List;
import java.util.Locale;
import java.util.Optional;
import java.util.regex.Pattern;
import org.apache.hc.client5.http.ConnectTimeoutException;
import org.apache.hc.client5.http.classic.methods.HttpPost;
import org.apache.hc.client5.http.config.ConnectionConfig;
import org.apache.hc.client5.http.config.RequestConfig;
import org.apache.hc.client5.http.impl.classic.CloseableHttpClient;
import org.apache.hc.client5.http.impl.classic.HttpClients;
import org.apache.hc.client5.http.impl.io.PoolingHttpClientConnectionManagerBuilder;
import org.apache.hc.client5.http.impl.routing.DefaultRoutePlanner;
import org.apache.hc.core5.http.ClassicHttpResponse;
import org.apache.hc.core5.http.Header;
import org.apache.hc.core5.http.HttpEntity;
import org.apache.hc.core5.util.Timeout;
import org.jspecify.annotations.Nullable;

/** Sends one request to another server, and passes its answer on. */
final class UpstreamCall {
    private static final Timeout TO_CONNECT = Timeout.ofSeconds(10);
    private static final int MAX_CALLS = 4096;

    /** An answer up to this size is read before any of it is sent, so that a failure still gets a status. */
    private static final int READ_AHEAD_BYTES = 1 << 20;

    /** A partial picture is one event. */
    private static final int MAX_EVENT_CHARS = 16 << 20;

    private static final Pattern ERROR_EVENT = Pattern.compile(
            "(?m)^(event: ?error|error:|(data: ?)?\\{\\s*\"error\"\\s*:\\s*[\"{])|\"type\"\\s*:\\s*\"response\\.failed\"");

    /** A connection is used once: a request must not be sent twice, so one that had gone stale would fail it. */
    private static final CloseableHttpClient HTTP = HttpClients.custom()
            .setConnectionManager(PoolingHttpClientConnectionManagerBuilder.create()
                    .setMaxConnPerRoute(MAX_CALLS)
                    .setMaxConnTotal(MAX_CALLS)
                    .setDefaultConnectionConfig(ConnectionConfig.custom()
                            .setConnectTimeout(TO_CONNECT)
                            .setSocketTimeout(TO_CONNECT)
                            .build())
                    .build())
            .setConnectionReuseStrategy((_, _, _) -> false)
            .setRoutePlanner(new DefaultRoutePlanner(null))
            .setUserAgent("Caravan")
            .disableRedirectHandling()
            .disableAutomaticRetries()
            .disableCookieManagement()
            .disableContentCompression()
            .build();

    private final Outgoing request;
    private final Exchange exchange;
    private final ModelId name;
    private final Upstream upstream;
    private final @Nullable String key;
    private final Gleanings gleanings = new Gleanings();

    UpstreamCall(Outgoing request, ModelId name, Upstream upstream, @Nullable String key) {
        this.request = request;
        this.exchange = request.exchange();
        this.name = name;
        this.upstream = upstream;
        this.key = key;
    }

    Optional<String> responseId() {
        return request.dialect() == Dialect.RESPONSES ? gleanings.responseId() : Optional.empty();
    }

    /** Returns the usage that the server reported, or nothing if its own error was passed on. */
    Optional<GenerationEvent.Usage> run() {
        HttpPost post = request.to(upstream, key);
        post.setConfig(RequestConfig.custom()
                .setResponseTimeout(Timeout.of(upstream.timeout()))
                .setProtocolUpgradeEnabled(false)
                .build());
        boolean began = false;
        try (Subscription _ = exchange.cancellation().onCancel(post::cancel)) {
            ClassicHttpResponse response = HTTP.executeOpen(null, post, null);
            began = true;
            return passOn(response) ? Optional.of(gleanings.usage()) : Optional.empty();
        } catch (IOException | IllegalStateException e) {
            if (exchange.cancellation().isCancelled()) {
                throw new ApiError(503, "unavailable", "The request was cancelled.");
            }
            if (e instanceof SocketTimeoutException && !(e instanceof ConnectTimeoutException)) {
                throw new ApiError(
                        504, "timeout", "The upstream %s was silent for longer than its timeout.".formatted(name));
            }
            // The message would hold the address, which is for the owner alone.
            throw failure((began ? "broke off its answer" : "cannot be reached") + " ("
                    + e.getClass().getSimpleName() + ")");
        } finally {
            // Closing the response would read the rest of it, which may have no end.
            post.cancel();
        }
    }

    private boolean passOn(ClassicHttpResponse response) throws IOException {
        int status = response.getCode();
        if (status == 401 || status == 403) {
            // The client's own key is good, and the server's words may quote the upstream's.
            throw failure("answered %d: it does not take the key that this node has for it".formatted(status));
        }
        if (status / 100 == 3) {
            throw failure("answered with a redirect, which is not followed. Give it its final address");
        }
        HttpEntity entity = response.getEntity();
        InputStream content = entity == null ? InputStream.nullInputStream() : entity.getContent();
        String type = entity == null || entity.getContentType() == null
                ? "application/json"
                : entity.getContentType().replaceAll("[^ -~]", "");
        String kind = type.toLowerCase(Locale.ROOT);
        if (status / 100 != 2) {
            refuse(response, new String(content.readNBytes(READ_AHEAD_BYTES), UTF_8));
            return false;
        }
        if (kind.startsWith("text/html")) {
            throw failure("answered with a web page. Check its address");
        }
        if (kind.startsWith("text/event-stream") || kind.startsWith("application/x-ndjson")) {
            return passEvents(
                    content, kind.startsWith("text/") ? EventStream.Format.SERVER_SENT : EventStream.Format.JSON_LINES);
        }
        // Whatever it is, a browser must not run it as this node's page.
        exchange.withHeader("Content-Security-Policy", "sandbox");
        byte[] start = content.readNBytes(kind.startsWith("audio/") ? 0 : READ_AHEAD_BYTES);
        gleanings.read(new String(start, UTF_8));
        if (!kind.startsWith("audio/") && start.length < READ_AHEAD_BYTES) {
            exchange.reply(status, type, start);
        } else {
            exchange.reply(
                    status, type, new SequenceInputStream(new ByteArrayInputStream(start), gleanings.reading(content)));
        }
        return true;
    }

    private void refuse(ClassicHttpResponse response, String body) {
        Optional.ofNullable(response.getFirstHeader("Retry-After"))
                .map(Header::getValue)
                .filter(value -> value.matches("[ -~]{1,40}"))
                .ifPresent(value -> exchange.withHeader("Retry-After", value));
        if (Json.objectIn(body).isEmpty()) {
            throw new ApiError(
                    response.getCode(),
                    "upstream_error",
                    "The upstream %s answered %d.".formatted(name, response.getCode()));
        }
        exchange.reply(response.getCode(), "application/json", withoutKey(body).getBytes(UTF_8));
    }

    /** Whole events only, so that the one which tells of a failure can be parsed. Returns false if the server sent such. */
    private boolean passEvents(InputStream content, EventStream.Format format) throws IOException {
        EventStream stream = exchange.stream(format, this::sendFailure);
        Reader text = new BufferedReader(new InputStreamReader(content, UTF_8));
        StringBuilder event = new StringBuilder();
        boolean ended = false;
        boolean failed = false;
        for (int next = 0; next >= 0; ) {
            next = text.read();
            if (next >= 0 && next != '\r') {
                event.append((char) next);
            }
            if (event.length() > MAX_EVENT_CHARS) {
                throw failure("sent an event that is larger than the limit of 16 MiB");
            }
            boolean whole = next == '\n'
                    && (format == EventStream.Format.JSON_LINES
                            || (event.length() > 1 && event.charAt(event.length() - 2) == '\n'));
            // The last event may lack its line end.
            if (whole || (next < 0 && !event.isEmpty() && request.dialect().isEndedBy(event.toString()))) {
                String framed = whole
                        ? event.toString()
                        : event.toString().stripTrailing() + (format == EventStream.Format.JSON_LINES ? "\n" : "\n\n");
                event.setLength(0);
                boolean error = ERROR_EVENT.matcher(framed).find();
                ended |= request.dialect().isEndedBy(framed);
                failed |= error;
                gleanings.read(framed);
                stream.sendFramed(error ? withoutKey(framed) : framed);
            }
        }
        if (!ended && !failed) {
            throw failure("broke off its answer");
        }
        return !failed;
    }

    private void sendFailure(EventStream stream, ApiError error) {
        switch (request.dialect()) {
            case MESSAGES -> stream.sendTyped(request.route().errors().render(error));
            case RESPONSES ->
                stream.sendTyped(Json.object(
                        "type",
                        "response.failed",
                        "response",
                        Json.object(
                                "id",
                                gleanings.responseId().orElse("resp_" + exchange.id()),
                                "object",
                                "response",
                                "status",
                                "failed",
                                "output",
                                List.of(),
                                "error",
                                Json.object("code", "server_error", "message", error.getMessage()))));
            default -> stream.send(request.route().errors().render(error));
        }
    }

    private String withoutKey(String text) {
        return key == null ? text : text.replace(key, "[key]");
    }

    private ApiError failure(String what) {
        return new ApiError(502, "upstream_error", "The upstream %s %s.".formatted(name, what));
    }
}
