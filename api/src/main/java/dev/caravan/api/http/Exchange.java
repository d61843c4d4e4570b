package dev.caravan.api.http;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.node.ObjectNode;
import com.google.protobuf.ByteString;
import dev.caravan.shared.generation.CacheScope;
import io.netty.buffer.Unpooled;
import io.netty.channel.Channel;
import io.netty.handler.codec.http.DefaultFullHttpResponse;
import io.netty.handler.codec.http.DefaultHttpHeaders;
import io.netty.handler.codec.http.DefaultHttpResponse;
import io.netty.handler.codec.http.FullHttpResponse;
import io.netty.handler.codec.http.HttpHeaders;
import io.netty.handler.codec.http.HttpRequest;
import io.netty.handler.codec.http.HttpResponseStatus;
import io.netty.handler.codec.http.HttpVersion;
import io.netty.handler.codec.http.QueryStringDecoder;
import java.util.HexFormat;
import java.util.Map;
import java.util.Objects;
import java.util.UUID;
import java.util.concurrent.ThreadLocalRandom;
import java.util.function.BiConsumer;
import org.jspecify.annotations.Nullable;

/** One request and its answer. */
public final class Exchange {
    final RequestBody body = new RequestBody();
    final HttpHeaders responseHeaders = new DefaultHttpHeaders();
    final HttpRequest request;
    final QueryStringDecoder uri;
    Router.@Nullable Match match;
    Access access = Access.OPEN;
    CacheScope cacheScope = CacheScope.SHARED;

    private final Channel channel;
    private final String id = newId();
    private final Cancellation cancellation = new Cancellation();
    private @Nullable EventStream stream;
    private volatile int status;
    private volatile String note = "";

    Exchange(Channel channel, HttpRequest request) {
        this.channel = channel;
        this.request = request;
        this.uri = new QueryStringDecoder(request.uri());
        responseHeaders.set("X-Request-Id", id).set("request-id", id).set("X-Content-Type-Options", "nosniff");
    }

    /** 24 hexadecimal digits. */
    public static String newId() {
        return HexFormat.of().toHexDigits(UUID.randomUUID().getLeastSignificantBits())
                + HexFormat.of().toHexDigits(ThreadLocalRandom.current().nextInt());
    }

    public String id() {
        return id;
    }

    public Access access() {
        return access;
    }

    /** That of its key. */
    public CacheScope cacheScope() {
        return cacheScope;
    }

    /** Fires when the client goes away. */
    public Cancellation cancellation() {
        return cancellation;
    }

    public Field body() {
        return body.json(header("Content-Encoding"));
    }

    /** The parts of a multipart body, by name. */
    public Map<String, ByteString> form() {
        return body.form(header("Content-Type"), header("Content-Encoding"));
    }

    /** Empty if there is none. */
    public String header(String name) {
        return request.headers().get(name, "");
    }

    public String parameter(String name) {
        return Objects.requireNonNull(Objects.requireNonNull(match).parameters().get(name));
    }

    /** The query string as an object; a repeated name gives an array. */
    public Field query() {
        ObjectNode query = Json.object();
        uri.parameters()
                .forEach((name, values) -> query.set(name, Json.of(values.size() == 1 ? values.getFirst() : values)));
        return new Field(query, "");
    }

    /** Adds to the request's log line, which must never hold a prompt or an answer. */
    public void note(String text) {
        note = text;
    }

    public Exchange withHeader(String name, String value) {
        responseHeaders.set(name, value);
        return this;
    }

    public void reply(JsonNode json) {
        reply(200, "application/json", json.toString().getBytes(UTF_8));
    }

    public void reply(int code, String contentType, byte[] content) {
        FullHttpResponse response = new DefaultFullHttpResponse(
                HttpVersion.HTTP_1_1, HttpResponseStatus.valueOf(code), Unpooled.wrappedBuffer(content));
        response.headers().set(responseHeaders).set("Content-Type", contentType).set("Content-Length", content.length);
        status = code;
        var _ = channel.writeAndFlush(response);
    }

    /**
     * Prepares a streamed answer. Nothing is sent until its first event or keep-alive, so a failure before then still
     * gets a real status; one after it goes to {@code onFailure}.
     */
    public EventStream stream(EventStream.Format format, BiConsumer<EventStream, ApiError> onFailure) {
        stream = new EventStream(channel, format, onFailure, () -> {
            DefaultHttpResponse response = new DefaultHttpResponse(HttpVersion.HTTP_1_1, HttpResponseStatus.OK);
            response.headers()
                    .set(responseHeaders)
                    .set("Content-Type", format.contentType())
                    .set("Transfer-Encoding", "chunked")
                    .set("Cache-Control", "no-cache")
                    .set("X-Accel-Buffering", "no");
            status = 200;
            return response;
        });
        return stream;
    }

    void fail(ApiError error) {
        if (stream != null && stream.fail(error)) {
            note(note + " failed=" + error.status());
            return;
        }
        if (error.status() == 429 && !responseHeaders.contains("Retry-After")) {
            responseHeaders.set("Retry-After", 1);
        }
        reply(
                error.status(),
                "application/json",
                (match == null ? ErrorFormat.STANDARD : match.route().errors())
                        .render(error)
                        .toString()
                        .getBytes(UTF_8));
    }

    void finish() {
        if (stream != null) {
            stream.end();
        }
    }

    int status() {
        return status;
    }

    String note() {
        return note;
    }
}
