package dev.caravan.api.responses;

import com.fasterxml.jackson.databind.node.ObjectNode;
import dev.caravan.api.dialect.LateStart;
import dev.caravan.api.generation.GenerationEvent;
import dev.caravan.api.http.ApiError;
import dev.caravan.api.http.ErrorFormat;
import dev.caravan.api.http.EventStream;
import dev.caravan.api.http.Exchange;
import dev.caravan.api.http.Json;
import java.util.Objects;
import java.util.function.BooleanSupplier;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;

/** Numbers and sends a response's events. A response that is not streamed sends none. */
final class ResponseEvents {
    private final Exchange exchange;
    /** Open Responses and OpenAI differ in the names of two events, and in how a stream ends. */
    private final boolean isOpenResponses;

    private @Nullable EventStream stream;
    private int sequence;

    ResponseEvents(Exchange exchange) {
        this.exchange = exchange;
        this.isOpenResponses = !exchange.header("OpenResponses-Version").isEmpty();
    }

    /** Returns what is to be given the answer's events. */
    Consumer<GenerationEvent> streamFor(ResponseWriter writer) {
        EventStream opened =
                exchange.stream(EventStream.Format.SERVER_SENT, (_, error) -> end(() -> fail(writer, error)));
        opened.failInStream(ResponseEvents::isOverflow);
        stream = opened;
        return new LateStart(opened, writer).withHeartbeat(writer::showProgress);
    }

    /** Takes the type without its "response.", and then each key and value. */
    void send(String type, Object... fields) {
        send(type, Json.object(fields));
    }

    void send(String type, ObjectNode fields) {
        write("response." + (isOpenResponses ? type.replace("reasoning_text.", "reasoning.") : type), fields);
    }

    /** Keeps the heartbeat, which reads the response, from running meanwhile. */
    boolean locked(BooleanSupplier work) {
        synchronized (Objects.<Object>requireNonNullElse(stream, this)) {
            return work.getAsBoolean();
        }
    }

    void end(Runnable sendLastEvent) {
        var _ = locked(() -> {
            sendLastEvent.run();
            if (stream != null && isOpenResponses) {
                stream.sendDone();
            }
            return true;
        });
    }

    /**
     * OpenAI tells an overflow twice: SDKs raise the error event, and Codex reads the failed response. On a WebSocket either
     * ends the turn, so the second would be taken for the next turn's.
     */
    private void fail(ResponseWriter writer, ApiError error) {
        ObjectNode described = ErrorFormat.STANDARD.render(error);
        writer.start();
        if (isOverflow(error) && exchange.webSocket().isEmpty()) {
            write("error", described);
        }
        writer.fail(
                isOverflow(error)
                        ? "context_length_exceeded"
                        : error.status() == 429
                                ? "rate_limit_exceeded"
                                : error.status() < 500 ? "invalid_prompt" : "server_error",
                described.at("/error/message").asText());
    }

    private void write(String type, ObjectNode fields) {
        if (stream != null) {
            stream.sendTyped(
                    Json.object("type", type, "sequence_number", sequence++).setAll(fields));
        }
    }

    private static boolean isOverflow(ApiError error) {
        return Objects.equals(error.code(), "context_length_exceeded");
    }
}
