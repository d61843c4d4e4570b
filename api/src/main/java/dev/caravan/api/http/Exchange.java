package dev.caravan.api.http;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.node.ObjectNode;
import com.google.protobuf.ByteString;
import dev.caravan.shared.state.Fallback;
import io.netty.buffer.Unpooled;
import io.netty.channel.Channel;
import io.netty.handler.codec.http.DefaultFullHttpResponse;
import io.netty.handler.codec.http.DefaultHttpHeaders;
import io.netty.handler.codec.http.DefaultHttpResponse;
import io.netty.handler.codec.http.FullHttpResponse;
import io.netty.handler.codec.http.HttpHeaders;
import io.netty.handler.codec.http.HttpRequest;
import io.netty.handler.codec.http.HttpResponse;
import io.netty.handler.codec.http.HttpResponseStatus;
import io.netty.handler.codec.http.HttpVersion;
import io.netty.handler.codec.http.LastHttpContent;
import io.netty.handler.codec.http.QueryStringDecoder;
import java.io.IOException;
import java.io.InputStream;
import java.time.Duration;
import java.util.Arrays;
import java.util.HexFormat;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import java.util.UUID;
import java.util.concurrent.ThreadLocalRandom;
import java.util.function.BiConsumer;
import org.jspecify.annotations.Nullable;

/** One request and its answer. */
public final class Exchange {
    /** Without a word for this long, clients and proxies begin to give up. */
    private static final Duration LONGEST_SILENT_START = Duration.ofMinutes(2);

    final RequestBody body;
    final HttpHeaders responseHeaders = new DefaultHttpHeaders();
    final HttpRequest request;
    final QueryStringDecoder uri;
    Router.@Nullable Match match;
    KeyHolder key = KeyHolder.unnamed(Access.OPEN);

    private final Channel channel;
    private final String id = newId();
    private volatile Cancellation cancellation = new Cancellation();
    private volatile @Nullable EventStream stream;
    private volatile @Nullable Fallback fallback;
    private volatile @Nullable ApiError failure;
    private volatile @Nullable Field json;
    private volatile int status;
    private volatile String note = "";

    Exchange(Channel channel, HttpRequest request, RequestBody body) {
        this.body = body;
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
        return key.access();
    }

    public KeyHolder key() {
        return key;
    }

    /** Fires when the client goes away. */
    public Cancellation cancellation() {
        return cancellation;
    }

    public Field body() {
        if (json == null) {
            Field parsed = body.json(header("Content-Encoding"));
            webSocket().ifPresent(session -> session.asRequest().accept(parsed));
            json = parsed;
        }
        return json;
    }

    /** Answers by opening a WebSocket, whose messages are then taken as POST requests to the same address. */
    public void upgrade(WebSocketSession session) {
        WebSocketBridge.open(channel, this, session);
        status = 101;
    }

    /** The one that the request came on. */
    public Optional<WebSocketSession> webSocket() {
        return Optional.ofNullable(channel.attr(WebSocketBridge.SESSION).get());
    }

    /** The parts of a multipart body, by name. */
    public Map<String, ByteString> form() {
        return body.form(header("Content-Type"), header("Content-Encoding"));
    }

    /** The body's bytes, decompressed. They are let go once {@link #body()} has parsed them. */
    public ByteString rawBody() {
        return body.bytes(header("Content-Encoding"));
    }

    /** Counts so many more bytes against the node's budget until the request ends, or fails with 429 or 413. */
    public void hold(long bytes) {
        body.share.add(bytes);
    }

    /** A stream then starts no sooner than it must, so that the fallback can still take its place. */
    public void allow(Fallback allowed) {
        fallback = allowed;
    }

    /** Null once a byte has been sent. */
    public @Nullable Fallback fallback() {
        return status == 0 ? fallback : null;
    }

    /** Forgets an attempt to answer. Returns false if it is too late for another. */
    public boolean startOver() {
        EventStream prepared = stream;
        if (prepared != null ? !prepared.abandon() : status != 0) {
            return false;
        }
        stream = null;
        fallback = null;
        cancellation = new Cancellation();
        return channel.isActive();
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
        EventStream prepared = new EventStream(
                channel,
                format,
                onFailure,
                () -> chunkedHead(200, format.contentType()),
                fallback == null ? Duration.ZERO : LONGEST_SILENT_START);
        stream = prepared;
        return prepared;
    }

    /** Passes on a body as it comes. A failure after its start can only be told by hanging up. */
    public void reply(int code, String contentType, InputStream content) throws IOException {
        var _ = channel.write(chunkedHead(code, contentType));
        byte[] buffer = new byte[64 << 10];
        for (int length; channel.isActive() && (length = content.read(buffer)) >= 0; ) {
            EventStream.write(channel, Arrays.copyOf(buffer, length));
        }
        var _ = channel.writeAndFlush(LastHttpContent.EMPTY_LAST_CONTENT);
    }

    private HttpResponse chunkedHead(int code, String contentType) {
        DefaultHttpResponse response = new DefaultHttpResponse(HttpVersion.HTTP_1_1, HttpResponseStatus.valueOf(code));
        response.headers()
                .set(responseHeaders)
                .set("Content-Type", contentType)
                .set("Transfer-Encoding", "chunked")
                .set("Cache-Control", "no-cache")
                .set("X-Accel-Buffering", "no");
        status = code;
        return response;
    }

    void fail(ApiError error) {
        failure = error;
        EventStream open = stream;
        if (status != 0 && open == null) {
            var _ = channel.close();
        }
        if ((open != null && open.fail(error)) || status != 0) {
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
        Optional.ofNullable(stream).ifPresent(EventStream::end);
    }

    @Nullable
    ApiError failure() {
        return failure;
    }

    int status() {
        return status;
    }

    String note() {
        return note;
    }
}
