package dev.caravan.api.anthropic;

import com.fasterxml.jackson.databind.node.ObjectNode;
import dev.caravan.api.dialect.LateStart;
import dev.caravan.api.dialect.StreamExtras;
import dev.caravan.api.generation.Caller;
import dev.caravan.api.generation.GenerationRequest;
import dev.caravan.api.generation.Generator;
import dev.caravan.api.generation.Serving;
import dev.caravan.api.generation.Transcript;
import dev.caravan.api.http.Access;
import dev.caravan.api.http.ApiError;
import dev.caravan.api.http.EventStream;
import dev.caravan.api.http.Exchange;
import dev.caravan.api.http.Field;
import dev.caravan.api.http.Json;
import dev.caravan.api.http.Router;
import dev.caravan.shared.failure.ContextExceededException;
import java.util.Map;

/** Claude Messages. */
public record AnthropicRoutes(Generator generator, Serving serving) {
    private static final Map<Integer, String> ERROR_TYPES = Map.of(
            401,
            "authentication_error",
            403,
            "permission_error",
            404,
            "not_found_error",
            413,
            "request_too_large",
            429,
            "rate_limit_error",
            503,
            "overloaded_error");

    public void addTo(Router router) {
        router.add("POST", "/v1/messages", Access.INFERENCE, AnthropicRoutes::error, this::create);
        router.add("POST", "/v1/messages/count_tokens", Access.INFERENCE, AnthropicRoutes::error, this::countTokens);
    }

    private void create(Exchange exchange) throws InterruptedException {
        Field body = exchange.body();
        GenerationRequest request = MessagesRequests.read(body);
        boolean thinking = MessagesRequests.wantsThinking(body);
        if (body.at("stream").flag(false)) {
            EventStream stream =
                    exchange.stream(EventStream.Format.SERVER_SENT, (open, error) -> open.sendTyped(error(error)));
            generator.generate(
                    request,
                    Caller.of(exchange),
                    new LateStart(stream, new MessageWriter(exchange.id(), thinking, stream::sendTyped))
                            .withHeartbeat(() -> stream.sendTyped(Json.object("type", "ping"))));
        } else {
            MessageWriter writer = new MessageWriter(exchange.id(), thinking, _ -> {});
            Transcript answer = new Transcript();
            generator.generate(request, Caller.of(exchange), writer.andThen(answer));
            exchange.reply(StreamExtras.withStatistics(writer.message(), answer.finished()));
        }
    }

    private void countTokens(Exchange exchange) throws InterruptedException {
        Field body = exchange.body();
        exchange.reply(Json.object(
                "input_tokens",
                serving.countTokens(
                        body.at("model").text(""), Caller.of(exchange), MessagesRequests.conversation(body))));
    }

    /** Claude Code compacts its history when it reads "prompt is too long". */
    private static ObjectNode error(ApiError error) {
        String message = error.getCause() instanceof ContextExceededException exceeded
                ? "prompt is too long: %d tokens > %d maximum"
                        .formatted(exceeded.promptTokens(), exceeded.contextLength() - 1)
                : error.getMessage();
        return Json.object(
                "type",
                "error",
                "error",
                Json.object(
                        "type",
                        ERROR_TYPES.getOrDefault(
                                error.status(), error.status() < 500 ? "invalid_request_error" : "api_error"),
                        "message",
                        message));
    }
}
