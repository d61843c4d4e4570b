package dev.caravan.api.anthropic;

import com.fasterxml.jackson.databind.node.ArrayNode;
import com.fasterxml.jackson.databind.node.ObjectNode;
import com.google.common.hash.Hashing;
import com.google.common.io.BaseEncoding;
import dev.caravan.api.generation.GenerationEvent;
import dev.caravan.api.http.Json;
import java.util.List;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;

/** Builds a message from an answer's events, and passes on the stream's events as it goes. */
final class MessageWriter implements Consumer<GenerationEvent> {
    private final ObjectNode message;
    private final ArrayNode blocks = Json.array();
    private final boolean withThinking;
    private final Consumer<ObjectNode> events;
    private final StringBuilder content = new StringBuilder();
    private @Nullable ObjectNode open;

    MessageWriter(String id, boolean withThinking, Consumer<ObjectNode> events) {
        this.message = Json.object(
                "id",
                "msg_" + id,
                "type",
                "message",
                "role",
                "assistant",
                "content",
                blocks,
                "stop_reason",
                null,
                "stop_sequence",
                null);
        this.withThinking = withThinking;
        this.events = events;
    }

    ObjectNode message() {
        return message;
    }

    @Override
    public void accept(GenerationEvent event) {
        switch (event) {
            case GenerationEvent.Started started -> {
                message.put("model", started.model().value())
                        .set(
                                "usage",
                                usage(new GenerationEvent.Usage(started.promptTokens(), started.cachedTokens(), 0, 0)));
                events.accept(Json.object("type", "message_start", "message", message));
            }
            case GenerationEvent.Text more -> extend(Json.object("type", "text", "text", ""), "text", more.text());
            case GenerationEvent.Reasoning more -> {
                if (withThinking) {
                    extend(Json.object("type", "thinking", "thinking", "", "signature", ""), "thinking", more.text());
                }
            }
            case GenerationEvent.CallStart call ->
                begin(Json.object(
                        "type",
                        "tool_use",
                        "id",
                        call.id().replace("call_", "toolu_"),
                        "name",
                        call.name(),
                        "input",
                        Json.object(),
                        "caller",
                        Json.object("type", "direct")));
            case GenerationEvent.Arguments more -> delta("input_json_delta", "partial_json", more.text());
            case GenerationEvent.ServerCall step -> addWhole(blockOf(step));
            case GenerationEvent.Finished end -> finish(end);
            case GenerationEvent.Progress _, GenerationEvent.Scored _ -> {}
        }
    }

    /** As the MCP connector's blocks. */
    private static ObjectNode blockOf(GenerationEvent.ServerCall step) {
        return step.hasEnded()
                ? Json.object(
                        "type",
                        "mcp_tool_result",
                        "tool_use_id",
                        step.call().id(),
                        "is_error",
                        step.status() == GenerationEvent.ServerCall.Status.FAILED,
                        "content",
                        List.of(Json.object("type", "text", "text", step.result())))
                : Json.object(
                        "type",
                        "mcp_tool_use",
                        "id",
                        step.call().id(),
                        "name",
                        step.call().name(),
                        "server_name",
                        step.server(),
                        "input",
                        Json.objectIn(step.call().arguments()));
    }

    private void addWhole(ObjectNode block) {
        begin(block);
        close();
    }

    private void extend(ObjectNode empty, String type, String text) {
        if (open == null || !open.path("type").asText().equals(type)) {
            begin(empty);
        }
        delta(type + "_delta", type, text);
    }

    private void begin(ObjectNode block) {
        close();
        open = block;
        blocks.add(block);
        events.accept(Json.object("type", "content_block_start", "index", blocks.size() - 1, "content_block", block));
    }

    private void delta(String type, String field, String text) {
        content.append(text);
        events.accept(Json.object(
                "type",
                "content_block_delta",
                "index",
                blocks.size() - 1,
                "delta",
                Json.object("type", type, field, text)));
    }

    private void close() {
        if (open == null) {
            return;
        }
        String type = open.path("type").asText();
        if (type.equals("tool_use")) {
            open.set("input", Json.objectIn(content.toString()));
        } else if (open.has(type)) {
            open.put(type, content.toString());
        }
        if (type.equals("thinking")) {
            // Clients drop thinking that has no signature. Nothing checks this one.
            open.put(
                    "signature",
                    BaseEncoding.base64()
                            .encode(Hashing.sha256().hashUnencodedChars(content).asBytes()));
            delta("signature_delta", "signature", open.path("signature").asText());
        }
        events.accept(Json.object("type", "content_block_stop", "index", blocks.size() - 1));
        content.setLength(0);
        open = null;
    }

    private void finish(GenerationEvent.Finished end) {
        close();
        String reason = switch (end.reason()) {
            case STOP, CANCELLED -> end.stopString() == null ? "end_turn" : "stop_sequence";
            case PAUSED -> "pause_turn";
            case LENGTH -> end.filledContext() ? "model_context_window_exceeded" : "max_tokens";
            case TOOL_CALLS -> "tool_use";
        };
        ObjectNode ending = Json.object("stop_reason", reason, "stop_sequence", end.stopString());
        message.<ObjectNode>setAll(ending).set("usage", usage(end.usage()));
        events.accept(Json.object("type", "message_delta", "delta", ending, "usage", usage(end.usage())));
        events.accept(Json.object("type", "message_stop"));
    }

    /** Here the input's tokens leave out the cached ones. */
    private static ObjectNode usage(GenerationEvent.Usage usage) {
        return Json.object(
                "input_tokens",
                usage.promptTokens() - usage.cachedTokens(),
                "cache_read_input_tokens",
                usage.cachedTokens(),
                "cache_creation_input_tokens",
                0,
                "output_tokens",
                usage.answerTokens());
    }
}
