package dev.caravan.api.http;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.fasterxml.jackson.databind.JsonNode;
import io.netty.buffer.Unpooled;
import io.netty.channel.Channel;
import io.netty.channel.ChannelFuture;
import io.netty.handler.codec.http.DefaultHttpContent;
import io.netty.handler.codec.http.HttpResponse;
import io.netty.handler.codec.http.LastHttpContent;
import java.time.Duration;
import java.util.concurrent.TimeUnit;
import java.util.function.BiConsumer;
import java.util.function.Predicate;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/** A streamed answer. It keeps itself alive through silences, and drops a client that stops reading. */
public final class EventStream {
    private static final Duration KEEP_ALIVE = Duration.ofSeconds(3);
    private static final Duration TICK = Duration.ofMillis(500);
    /** A little under the 15 s that clients are promised. */
    private static final Duration LONGEST_WITHOUT_EVENT = Duration.ofSeconds(14);

    private static final int SLOW_READER_SECONDS = 60;

    /** How events are framed. */
    public enum Format {
        SERVER_SENT("text/event-stream", ": keep-alive\n\n"),
        /** Clients parse every line, so the keep-alive is white space before the next one. */
        JSON_LINES("application/x-ndjson", " ");

        private final String contentType;
        private final String keepAlive;

        Format(String contentType, String keepAlive) {
            this.contentType = contentType;
            this.keepAlive = keepAlive;
        }

        String contentType() {
            return contentType;
        }
    }

    private final Channel channel;
    private final Format format;
    private final BiConsumer<EventStream, ApiError> onFailure;
    private final Supplier<HttpResponse> head;
    private final Thread keepAlive;
    private boolean opened;
    private boolean ended;
    private long lastWrite = System.nanoTime();
    private long lastEvent = lastWrite;
    private @Nullable Runnable heartbeat;
    private Predicate<ApiError> failsInStream = _ -> false;

    EventStream(
            Channel channel,
            Format format,
            BiConsumer<EventStream, ApiError> onFailure,
            Supplier<HttpResponse> head,
            Duration silentStart) {
        this.channel = channel;
        this.format = format;
        this.onFailure = onFailure;
        this.head = head;
        this.keepAlive = Thread.startVirtualThread(() -> keepAlive(silentStart));
    }

    /** Some clients count only events as signs of life. It is called with this stream's lock, and must send one. */
    public synchronized void setHeartbeat(Runnable sendEvent) {
        heartbeat = sendEvent;
    }

    /** Such failures are told by an event, even where nothing has been sent and they could be an HTTP status. */
    public synchronized void failInStream(Predicate<ApiError> errors) {
        failsInStream = errors;
    }

    public void send(JsonNode event) {
        writeEvent(format == Format.JSON_LINES ? event + "\n" : "data: " + event + "\n\n");
    }

    /** A server-sent event that is named after its {@code type} field. */
    public void sendTyped(JsonNode event) {
        writeEvent("event: " + event.path("type").asText() + "\ndata: " + event + "\n\n");
    }

    /** An event that has its framing already. */
    public void sendFramed(String event) {
        writeEvent(event);
    }

    public void sendDone() {
        write("data: [DONE]\n\n");
    }

    /** Clients that do not know a comment ignore it. */
    public void comment(String name, JsonNode content) {
        write(": " + name + " " + content + "\n\n");
    }

    /** Returns false if nothing has been sent, so that the failure can still be an HTTP status. */
    synchronized boolean fail(ApiError error) {
        if (opened || failsInStream.test(error)) {
            onFailure.accept(this, error);
        }
        end();
        return opened;
    }

    /** Ends it, unless something has been sent. */
    synchronized boolean abandon() {
        if (!opened) {
            end();
        }
        return !opened;
    }

    synchronized void end() {
        if (opened && !ended) {
            var _ = channel.writeAndFlush(LastHttpContent.EMPTY_LAST_CONTENT);
        }
        ended = true;
        keepAlive.interrupt();
    }

    private synchronized void writeEvent(String text) {
        write(text);
        lastEvent = System.nanoTime();
    }

    private synchronized void write(String text) {
        if (ended) {
            return;
        }
        if (!opened) {
            opened = true;
            var _ = channel.write(head.get());
        }
        lastWrite = System.nanoTime();
        write(channel, text.getBytes(UTF_8));
    }

    static void write(Channel channel, byte[] bytes) {
        ChannelFuture written = channel.writeAndFlush(new DefaultHttpContent(Unpooled.wrappedBuffer(bytes)));
        if (!channel.isWritable() && !written.awaitUninterruptibly(SLOW_READER_SECONDS, TimeUnit.SECONDS)) {
            var _ = channel.close();
        }
    }

    private void keepAlive(Duration silentStart) {
        long start = System.nanoTime();
        try {
            while (channel.isActive()) {
                Thread.sleep(TICK);
                synchronized (this) {
                    long now = System.nanoTime();
                    if (ended || (!opened && now - start < silentStart.toNanos())) {
                        continue;
                    }
                    if (heartbeat != null && now - lastEvent >= LONGEST_WITHOUT_EVENT.toNanos()) {
                        heartbeat.run();
                    } else if (now - lastWrite >= KEEP_ALIVE.toNanos()) {
                        write(format.keepAlive);
                    }
                }
            }
        } catch (InterruptedException ended) {
            Thread.currentThread().interrupt();
        }
    }
}
