package dev.caravan.api.responses;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.node.ArrayNode;
import com.fasterxml.jackson.databind.node.ObjectNode;
import dev.caravan.api.dialect.CustomTools;
import dev.caravan.api.dialect.Scores;
import dev.caravan.api.generation.GenerationEvent;
import dev.caravan.api.generation.GenerationRequest;
import dev.caravan.api.http.Field;
import dev.caravan.api.http.Json;
import dev.caravan.shared.generation.Sampling;
import dev.caravan.shared.generation.TokenEvent;
import java.time.Instant;
import java.util.ArrayList;
import java.util.List;
import java.util.Objects;
import java.util.function.Consumer;
import java.util.stream.Collectors;
import org.jspecify.annotations.Nullable;

/** Builds a response from an answer's events, and passes on the stream's events as it goes. */
final class ResponseWriter implements Consumer<GenerationEvent> {
    private static final int MAX_SEARCH_ROUNDS = 8;

    private final ResponseRequest request;
    private final ObjectNode response;
    private final ArrayNode output = Json.array();
    private final ResponseEvents events;
    private final StringBuilder content = new StringBuilder();
    private final List<TokenEvent.Token> scored = new ArrayList<>();
    private final ServerCallItems serverCalls;
    private final boolean summarizes;
    private final boolean encodesReasoning;
    private ResponseTools tools;
    private GenerationEvent.Usage usage = new GenerationEvent.Usage(0, 0, 0, 0);
    private GenerationEvent.Reason ending = GenerationEvent.Reason.STOP;
    private int sentScores;
    private @Nullable ObjectNode open;
    private boolean started;
    private int searchRounds;
    private int roundStart;

    ResponseWriter(String id, ResponseRequest request, Sampling sampling, ResponseEvents events) {
        Field body = request.body();
        this.request = request;
        this.tools = request.tools();
        this.events = events;
        this.summarizes = ResponseFields.wantsSummary(body.at("reasoning"));
        this.encodesReasoning = request.includes("reasoning.encrypted_content")
                || !body.at("store").flag(true);
        this.serverCalls =
                new ServerCallItems(id, output, ServerCallItems.approvalRequestsIn(request.items()), events::send);
        this.response = Json.object(
                        "id",
                        id,
                        "object",
                        "response",
                        "created_at",
                        Instant.now().getEpochSecond(),
                        "completed_at",
                        null,
                        "status",
                        "in_progress",
                        "model",
                        body.at("model").text(""),
                        "output",
                        output,
                        "error",
                        null,
                        "incomplete_details",
                        null,
                        "usage",
                        null)
                .setAll(ResponseFields.of(body, sampling));
    }

    ObjectNode response() {
        return response;
    }

    @Override
    public void accept(GenerationEvent event) {
        switch (event) {
            case GenerationEvent.Started taken -> {
                response.put("model", taken.model().value());
                start();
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
            case GenerationEvent.Finished end -> {
                ending = end.reason();
                usage = usage.plus(end.usage());
                close(status());
            }
            case GenerationEvent.Progress _ -> {}
        }
    }

    void start() {
        if (!started) {
            started = true;
            events.send("created", "response", response);
            events.send("in_progress", "response", response);
        }
    }

    void showProgress() {
        if (started) {
            events.send("in_progress", "response", response);
        }
        start();
    }

    /** Runs the searches for tools that are the server's to run. Returns whether the model is to go on with their results. */
    boolean answerSearches() {
        List<JsonNode> calls = output.valueStream()
                .skip(roundStart)
                .filter(item -> item.path("type")
                        .asText()
                        .matches("(function|custom_tool|tool_search)_call|mcp_approval_request"))
                .toList();
        List<JsonNode> searches = calls.stream()
                .filter(call -> call.path("execution").asText().equals("server"))
                .toList();
        if (searches.isEmpty() || ending != GenerationEvent.Reason.TOOL_CALLS) {
            return false;
        }
        for (JsonNode search : searches) {
            begin(Json.object(
                    "id", nextId("tso"),
                    "type", "tool_search_output",
                    "execution", "server",
                    "call_id", search.path("call_id"),
                    "tools",
                            tools.search(search.path("arguments")
                                    .valueStream()
                                    .map(JsonNode::toString)
                                    .collect(Collectors.joining(" ")))));
            close("completed");
        }
        roundStart = output.size();
        tools = requestSoFar().tools();
        boolean goesOn = searches.size() == calls.size();
        if (goesOn && (++searchRounds >= MAX_SEARCH_ROUNDS || tokensLeft() <= 0)) {
            ending = GenerationEvent.Reason.LENGTH;
            return false;
        }
        return goesOn;
    }

    ResponseRequest requestSoFar() {
        return request.followedBy(output.valueStream());
    }

    int tokensLeft() {
        int limit = request.maxTokens();
        return limit == GenerationRequest.NO_LIMIT ? limit : limit - usage.answerTokens();
    }

    /** {@code keep} runs before the last event, so that a client that has seen it can continue from it. */
    void complete(Consumer<ObjectNode> keep) {
        start();
        response.put("status", status())
                .setAll(Json.object(
                        "completed_at",
                        status().equals("completed")
                                ? Long.valueOf(Instant.now().getEpochSecond())
                                : null,
                        "incomplete_details",
                        ending == GenerationEvent.Reason.LENGTH ? Json.object("reason", "max_output_tokens") : null,
                        "usage",
                        ResponseFields.usage(usage)));
        keep.accept(response);
        events.send(status(), "response", response);
    }

    void fail(String code, String message) {
        response.put("status", "failed").set("error", Json.object("code", code, "message", message));
        events.send("failed", "response", response);
    }

    private String status() {
        return ending == GenerationEvent.Reason.LENGTH || ending == GenerationEvent.Reason.CANCELLED
                ? "incomplete"
                : "completed";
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
            sendSummary("part.added", "part", summary());
        }
        content.append(text);
        ObjectNode delta = Json.object("content_index", 0, "delta", text);
        sendForItem(
                message ? "output_text.delta" : "reasoning_text.delta",
                message ? delta.set("logprobs", Json.of(Scores.of(scored.subList(sentScores, scored.size())))) : delta);
        sendSummary("text.delta", "delta", text);
        sentScores = scored.size();
    }

    private void beginCall(GenerationEvent.CallStart call) {
        ResponseTools.Origin origin = tools.originOf(call.name());
        ObjectNode item = switch (origin.kind()) {
            case FUNCTION ->
                Json.object("id", nextId("fc"), "type", "function_call", "name", origin.name(), "arguments", "");
            case CUSTOM ->
                Json.object("id", nextId("ctc"), "type", "custom_tool_call", "name", origin.name(), "input", "");
            case SEARCH, HOSTED_SEARCH ->
                Json.object(
                        "id",
                        nextId("tsc"),
                        "type",
                        "tool_search_call",
                        "execution",
                        origin.kind() == ResponseTools.Kind.SEARCH ? "client" : "server",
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
        events.send("output_item.added", "output_index", output.size() - 1, "item", item);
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
        } else if (!isOpen("tool_search_output")) {
            boolean message = isOpen("message");
            ObjectNode part = part(message, scored.subList(0, sentScores));
            item.set("content", Json.array().add(part));
            ObjectNode done = Json.object("content_index", 0, "text", content.toString());
            sendForItem(
                    message ? "output_text.done" : "reasoning_text.done",
                    message ? done.set("logprobs", part.get("logprobs")) : done);
            sendForItem("content_part.done", Json.object("content_index", 0, "part", part));
            sendSummary("text.done", "text", content.toString());
            sendSummary("part.done", "part", summary());
            if (!message && summarizes) {
                item.set("summary", Json.array().add(summary()));
            }
            if (!message && encodesReasoning) {
                item.put("encrypted_content", OpaqueText.of(content.toString()));
            }
        }
        events.send("output_item.done", "output_index", output.size() - 1, "item", item.put("status", status));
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

    private boolean isOpen(String type) {
        return open != null && open.path("type").asText().equals(type);
    }

    private void sendSummary(String type, String field, Object value) {
        if (summarizes && isOpen("reasoning")) {
            sendForItem("reasoning_summary_" + type, Json.object("summary_index", 0, field, value));
        }
    }

    private ObjectNode summary() {
        return Json.object("type", "summary_text", "text", content.toString());
    }

    private void sendForItem(String type, ObjectNode fields) {
        events.send(
                type,
                Json.object("item_id", Objects.requireNonNull(open).path("id"), "output_index", output.size() - 1)
                        .<ObjectNode>setAll(fields));
    }
}
