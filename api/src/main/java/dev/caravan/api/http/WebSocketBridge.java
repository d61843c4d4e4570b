package dev.caravan.api.http;

import static java.nio.charset.StandardCharsets.ISO_8859_1;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.node.ObjectNode;
import com.google.protobuf.ByteString;
import io.netty.buffer.Unpooled;
import io.netty.channel.Channel;
import io.netty.channel.ChannelDuplexHandler;
import io.netty.channel.ChannelFutureListener;
import io.netty.channel.ChannelHandlerContext;
import io.netty.channel.ChannelPipeline;
import io.netty.channel.ChannelPromise;
import io.netty.handler.codec.http.DefaultFullHttpRequest;
import io.netty.handler.codec.http.DefaultHttpContent;
import io.netty.handler.codec.http.DefaultHttpRequest;
import io.netty.handler.codec.http.DefaultLastHttpContent;
import io.netty.handler.codec.http.FullHttpRequest;
import io.netty.handler.codec.http.HttpContent;
import io.netty.handler.codec.http.HttpMethod;
import io.netty.handler.codec.http.HttpRequest;
import io.netty.handler.codec.http.HttpResponse;
import io.netty.handler.codec.http.HttpServerCodec;
import io.netty.handler.codec.http.HttpServerExpectContinueHandler;
import io.netty.handler.codec.http.HttpServerKeepAliveHandler;
import io.netty.handler.codec.http.HttpUtil;
import io.netty.handler.codec.http.HttpVersion;
import io.netty.handler.codec.http.LastHttpContent;
import io.netty.handler.codec.http.websocketx.CloseWebSocketFrame;
import io.netty.handler.codec.http.websocketx.ContinuationWebSocketFrame;
import io.netty.handler.codec.http.websocketx.PingWebSocketFrame;
import io.netty.handler.codec.http.websocketx.PongWebSocketFrame;
import io.netty.handler.codec.http.websocketx.TextWebSocketFrame;
import io.netty.handler.codec.http.websocketx.WebSocketFrame;
import io.netty.handler.codec.http.websocketx.WebSocketServerHandshaker13;
import io.netty.util.AttributeKey;
import io.netty.util.ReferenceCountUtil;
import java.util.List;

/**
 * Makes each message on a WebSocket a POST to the socket's address, and each event of the answer a message. So every
 * message passes the same keys, limits and upstreams as a request does.
 */
final class WebSocketBridge extends ChannelDuplexHandler {
    static final AttributeKey<WebSocketSession> SESSION = AttributeKey.valueOf("web-socket");

    private static final String VERSION = "13";
    private static final List<String> HANDSHAKE_HEADERS =
            List.of("Connection", "Upgrade", "Content-Length", "Content-Encoding", "Transfer-Encoding", "Expect");

    private final HttpRequest handshake;
    private final WebSocketSession session;
    private final FrameMeter meter;
    private int status;
    private boolean isEvents;
    private ByteString answer = ByteString.EMPTY;

    private WebSocketBridge(HttpRequest handshake, WebSocketSession session, BodyBudget.Share share) {
        this.handshake = handshake;
        this.session = session;
        this.meter = new FrameMeter(share);
    }

    static void open(Channel channel, Exchange exchange, WebSocketSession session) {
        if (!exchange.header("Upgrade").equalsIgnoreCase("websocket")
                || !exchange.header("Sec-WebSocket-Version").equals(VERSION)
                || exchange.header("Sec-WebSocket-Key").isEmpty()) {
            exchange.withHeader("Upgrade", "websocket").withHeader("Sec-WebSocket-Version", VERSION);
            throw new ApiError(426, "upgrade_required", "A GET of this route opens a WebSocket. Otherwise use POST.");
        }
        WebSocketBridge bridge = new WebSocketBridge(exchange.request, session, exchange.body.share.another());
        channel.eventLoop().submit(() -> bridge.takeOver(channel, exchange)).syncUninterruptibly();
    }

    private void takeOver(Channel channel, Exchange exchange) {
        ChannelPipeline pipeline = channel.pipeline();
        FullHttpRequest whole = new DefaultFullHttpRequest(HttpVersion.HTTP_1_1, HttpMethod.GET, handshake.uri());
        whole.headers().set(handshake.headers()).set("Connection", "Upgrade");
        pipeline.remove(HttpServerKeepAliveHandler.class);
        pipeline.remove(HttpServerExpectContinueHandler.class);
        pipeline.addBefore(pipeline.context(HttpServerCodec.class).name(), null, meter);
        var _ = new WebSocketServerHandshaker13(handshake.uri(), null, false, RequestBody.MAX_BYTES)
                .handshake(channel, whole, exchange.responseHeaders, channel.newPromise());
        pipeline.addBefore(pipeline.context(Connection.class).name(), null, this);
        channel.attr(SESSION).set(session);
        var _ = channel.closeFuture().addListener(_ -> session.closed().cancel());
    }

    @Override
    public void channelRead(ChannelHandlerContext context, Object message) {
        meter.noteWholeFrame();
        switch (message) {
            case PingWebSocketFrame ping -> {
                var _ = context.writeAndFlush(new PongWebSocketFrame(ping.content()));
            }
            case PongWebSocketFrame pong -> pong.release();
            case CloseWebSocketFrame close -> {
                var _ = context.writeAndFlush(close).addListener(ChannelFutureListener.CLOSE);
            }
            case WebSocketFrame frame -> {
                if (!(frame instanceof ContinuationWebSocketFrame)) {
                    context.fireChannelRead(requestFor(frame));
                }
                context.fireChannelRead(
                        frame.isFinalFragment()
                                ? new DefaultLastHttpContent(frame.content())
                                : new DefaultHttpContent(frame.content()));
            }
            default -> ReferenceCountUtil.release(message);
        }
    }

    private HttpRequest requestFor(WebSocketFrame first) {
        HttpRequest request = new DefaultHttpRequest(HttpVersion.HTTP_1_1, HttpMethod.POST, handshake.uri());
        request.headers().set(handshake.headers());
        HANDSHAKE_HEADERS.forEach(request.headers()::remove);
        if (first.isFinalFragment()) {
            HttpUtil.setContentLength(request, first.content().readableBytes());
        } else {
            HttpUtil.setTransferEncodingChunked(request, true);
        }
        return request;
    }

    @Override
    public void write(ChannelHandlerContext context, Object message, ChannelPromise promise) {
        if (message instanceof WebSocketFrame) {
            var _ = context.write(message, promise);
            return;
        }
        if (message instanceof HttpResponse head) {
            status = head.status().code();
            isEvents = head.headers().get("Content-Type", "").startsWith(EventStream.Format.SERVER_SENT.contentType());
        }
        if (message instanceof HttpContent content) {
            answer = answer.concat(ByteString.copyFrom(content.content().nioBuffer()));
            content.release();
            if (isEvents) {
                sendWholeLines(context);
            }
        }
        if (message instanceof LastHttpContent) {
            if (!isEvents) {
                var _ = context.write(new TextWebSocketFrame(errorEvent(status, Json.objectIn(answer.toStringUtf8()))));
            }
            answer = ByteString.EMPTY;
        }
        var _ = context.write(Unpooled.EMPTY_BUFFER, promise);
    }

    private void sendWholeLines(ChannelHandlerContext context) {
        String bytes = answer.toString(ISO_8859_1);
        int end = bytes.lastIndexOf('\n') + 1;
        for (String line : answer.substring(0, end).toStringUtf8().lines().toList()) {
            if (line.startsWith("data:") && line.endsWith("}")) {
                var _ = context.write(
                        new TextWebSocketFrame(line.substring("data:".length()).strip()));
            } else if (line.startsWith(":")) {
                var _ = context.write(new PingWebSocketFrame());
            }
        }
        answer = answer.substring(end);
    }

    /** Clients tell an error by its code, so it always has one. */
    static String errorEvent(int status, JsonNode body) {
        ObjectNode error = body.path("error") instanceof ObjectNode given
                ? given
                : Json.object("message", "The request failed with status %d.".formatted(status));
        if (!error.path("code").isTextual()) {
            error.put("code", status < 500 ? "invalid_request" : "server_error");
        }
        return Json.object("type", "error", "status", status, "error", error).toString();
    }
}
