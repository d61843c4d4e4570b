package dev.caravan.api.responses;

import com.fasterxml.jackson.databind.node.ArrayNode;
import com.fasterxml.jackson.databind.node.ObjectNode;
import dev.caravan.api.dialect.CustomTools;
import dev.caravan.api.dialect.Scores;
import dev.caravan.api.generation.GenerationEvent;
import dev.caravan.api.http.ApiError;
import dev.caravan.api.http.Field;
import dev.caravan.api.http.Json;
import dev.caravan.shared.generation.TokenEvent;
import java.time.Instant;
import java.util.ArrayList;
import java.util.List;
import java.util.Objects;
import java.util.Set;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;

/** Builds a response from an answer's events, and passes on the stream's events as it goes. */
final class ResponseWriter implements Consumer<GenerationEvent> {
    private final ObjectNode response;
    private final ArrayNode output = Json.array();
    private final ResponseTools tools;
    private final Consumer<ObjectNode> events;
    private final Consumer<ObjectNode> onFinished;
    private final StringBuilder content = new StringBuilder();
    private final List<TokenEvent.Token> scored = new ArrayList<>();
    private final ServerCallItems serverCalls;
    private int sentScores;
    private @Nullable ObjectNode open;
    private int sequence;

    /** {@code onFinished} runs before the last event, so that a client that has seen it can continue from it. */
    ResponseWriter(
            String id,
            Field request,
            ResponseTools tools,
            Set<String> approvalIds,
            Consumer<ObjectNode> events,
            Consumer<ObjectNode> onFinished) {
        this.tools = tools;
        this.events = events;
        this.onFinished = onFinished;
        this.serverCalls = new ServerCallItems(id, output, approvalIds, this::send);
        this.response = Json.object(
                "id",
                id,
                "object",
                "response",
                "created_at",
                Instant.now().getEpochSecond(),
                "status",
                "in_progress",
                "model",
                request.at("model").text(""),
                "output",
                output,
                "error",
                null,
                "incomplete_details",
                null);
        ObjectNode echoed = Json.object(
                "instructions",
                null,
                "metadata",
                Json.object(),
                "parallel_tool_calls",
                true,
                "temperature",
                null,
                "top_p",
                null,
                "tool_choice",
                "auto",
                "tools",
                List.of(),
                "previous_response_id",
                null,
                "max_output_tokens",
                null,
                "store",
                true,
                "truncation",
                "disabled");
        echoed.properties()
                .forEach(field -> response.set(
                        field.getKey(),
                        request.at(field.getKey()).isPresent()
                                ? request.at(field.getKey()).json()
                                : field.getValue()));
    }

    ObjectNode response() {
        return response;
    }

    @Override
    public void accept(GenerationEvent event) {
        switch (event) {
            case GenerationEvent.Started started -> {
                response.put("model", started.model().value());
                send("created", "response", response);
                send("in_progress", "response", response);
            }
            case GenerationEvent.Text more -> extend("message", more.text());
            case GenerationEvent.Reasoning more -> extend("reasoning", more.text());
            case GenerationEvent.CallStart call -> beginCall(call);
            case GenerationEvent.Arguments more -> {
                content.append(more.text());
                if (isOpen("function_call")) {
                    sendForItem("function_call_arguments.delta", Json.object("delta", more.text()));
                }
            }
            case GenerationEvent.ServerCall step -> {
                close("completed");
                serverCalls.write(step);
            }
            case GenerationEvent.Scored token -> scored.add(token.token());
            case GenerationEvent.Finished end -> finish(end);
            case GenerationEvent.Progress _ -> {}
        }
    }

    void fail(ApiError error) {
        String code = Objects.equals(error.code(), "context_length_exceeded")
                ? error.code()
                : error.status() == 429
                        ? "rate_limit_exceeded"
                        : error.status() < 500 ? "invalid_prompt" : "server_error";
        response.put("status", "failed").set("error", Json.object("code", code, "message", error.getMessage()));
        send("failed", "response", response);
    }

    private void extend(String type, String text) {
        boolean message = type.equals("message");
        if (!isOpen(type)) {
            begin(
                    message
                            ? Json.object("id", nextId("msg"), "type", type, "role", "assistant", "content", List.of())
                            : Json.object(
                                    "id", nextId("rs"), "type", type, "summary", List.of(), "content", List.of()));
            sendForItem("content_part.added", Json.object("content_index", 0, "part", part(message, List.of())));
        }
        content.append(text);
        ObjectNode delta = Json.object("content_index", 0, "delta", text);
        sendForItem(
                message ? "output_text.delta" : "reasoning_text.delta",
                message ? delta.set("logprobs", Json.of(Scores.of(scored.subList(sentScores, scored.size())))) : delta);
        sentScores = scored.size();
    }

    private void beginCall(GenerationEvent.CallStart call) {
        ResponseTools.Origin origin = tools.originOf(call.name());
        ObjectNode item = switch (origin.kind()) {
            case FUNCTION ->
                Json.object("id", nextId("fc"), "type", "function_call", "name", origin.name(), "arguments", "");
            case CUSTOM ->
                Json.object("id", nextId("ctc"), "type", "custom_tool_call", "name", origin.name(), "input", "");
            case SEARCH ->
                Json.object(
                        "id",
                        nextId("tsc"),
                        "type",
                        "tool_search_call",
                        "execution",
                        "client",
                        "arguments",
                        Json.object());
        };
        item.put("call_id", call.id());
        begin(origin.namespace() == null ? item : item.put("namespace", origin.namespace()));
    }

    private String nextId(String kind) {
        return ItemIds.of(kind, response.path("id").asText(), output.size());
    }

    private void begin(ObjectNode item) {
        close("completed");
        open = item.put("status", "in_progress");
        output.add(item);
        send("output_item.added", "output_index", output.size() - 1, "item", item);
    }

    private void close(String status) {
        ObjectNode item = open;
        if (item == null) {
            return;
        }
        if (isOpen("function_call")) {
            item.put("arguments", content.toString());
            sendForItem(
                    "function_call_arguments.done",
                    Json.object("name", item.get("name"), "arguments", content.toString()));
        } else if (isOpen("tool_search_call")) {
            item.set("arguments", Json.objectIn(content.toString()));
        } else if (isOpen("custom_tool_call")) {
            String input = CustomTools.inputIn(content.toString());
            item.put("input", input);
            sendForItem("custom_tool_call_input.delta", Json.object("delta", input));
            sendForItem("custom_tool_call_input.done", Json.object("input", input));
        } else {
            boolean message = isOpen("message");
            ObjectNode part = part(message, scored.subList(0, sentScores));
            item.set("content", Json.array().add(part));
            ObjectNode done = Json.object("content_index", 0, "text", content.toString());
            sendForItem(
                    message ? "output_text.done" : "reasoning_text.done",
                    message ? done.set("logprobs", part.get("logprobs")) : done);
            sendForItem("content_part.done", Json.object("content_index", 0, "part", part));
        }
        send("output_item.done", "output_index", output.size() - 1, "item", item.put("status", status));
        scored.subList(0, sentScores).clear();
        sentScores = 0;
        content.setLength(0);
        open = null;
    }

    private ObjectNode part(boolean message, List<TokenEvent.Token> tokens) {
        return message
                ? Json.object(
                        "type",
                        "output_text",
                        "text",
                        content.toString(),
                        "annotations",
                        List.of(),
                        "logprobs",
                        Scores.of(tokens))
                : Json.object("type", "reasoning_text", "text", content.toString());
    }

    private void finish(GenerationEvent.Finished end) {
        boolean cut = end.reason() == GenerationEvent.Reason.LENGTH;
        String status = cut || end.reason() == GenerationEvent.Reason.CANCELLED ? "incomplete" : "completed";
        close(status);
        GenerationEvent.Usage usage = end.usage();
        response.put("status", status)
                .setAll(Json.object(
                        "incomplete_details",
                        cut ? Json.object("reason", "max_output_tokens") : null,
                        "usage",
                        Json.object(
                                "input_tokens",
                                usage.promptTokens(),
                                "input_tokens_details",
                                Json.object("cached_tokens", usage.cachedTokens(), "cache_write_tokens", 0),
                                "output_tokens",
                                usage.answerTokens(),
                                "output_tokens_details",
                                Json.object("reasoning_tokens", usage.reasoningTokens()),
                                "total_tokens",
                                usage.promptTokens() + usage.answerTokens())));
        onFinished.accept(response);
        send(status, "response", response);
    }

    private boolean isOpen(String type) {
        return open != null && open.path("type").asText().equals(type);
    }

    private void sendForItem(String type, ObjectNode fields) {
        events.accept(event(type)
                .put("item_id", Objects.requireNonNull(open).path("id").asText())
                .put("output_index", output.size() - 1)
                .setAll(fields));
    }

    private void send(String type, Object... fields) {
        events.accept(event(type).setAll(Json.object(fields)));
    }

    private ObjectNode event(String type) {
        return Json.object("type", "response." + type, "sequence_number", sequence++);
    }
}
