package dev.caravan.api.responses;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.node.ArrayNode;
import com.fasterxml.jackson.databind.node.ObjectNode;
import dev.caravan.api.chat.ToolCall;
import dev.caravan.api.dialect.Parts;
import dev.caravan.api.generation.GenerationEvent.ServerCall;
import dev.caravan.api.generation.ToolOptions;
import dev.caravan.api.http.Field;
import dev.caravan.api.http.Json;
import java.util.HashMap;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Objects;
import java.util.Set;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/** The cluster's own calls as the MCP items of the Responses API, both ways. */
final class ServerCallItems {

    /** Sends a stream event, given its type and then each key and value. */
    interface Events {
        void send(String type, Object... fields);
    }

    private final String responseId;
    private final ArrayNode output;
    private final Set<String> approvalIds;
    private final Events events;
    private final Map<String, Integer> indexByCall = new HashMap<>();

    /** {@code approvalIds} are those of the approval requests in the input. */
    ServerCallItems(String responseId, ArrayNode output, Set<String> approvalIds, Events events) {
        this.output = output;
        this.responseId = responseId;
        this.approvalIds = approvalIds;
        this.events = events;
    }

    static Set<String> approvalRequestsIn(List<Field> items) {
        return ofType("mcp_approval_request", items)
                .map(item -> item.at("id").text())
                .collect(Collectors.toSet());
    }

    /** Those that have not been acted on yet. */
    static Map<String, ToolOptions.Verdict> verdictsIn(List<Field> items) {
        Map<String, ToolOptions.Verdict> verdicts = new HashMap<>();
        ofType("mcp_approval_response", items)
                .forEach(item -> verdicts.put(
                        item.at("approval_request_id").text(),
                        new ToolOptions.Verdict(
                                item.at("approve").required().flag(false),
                                item.at("reason").text(""))));
        ofType("mcp_call", items).forEach(item -> verdicts.remove(callIn(item).id()));
        return verdicts;
    }

    /** A call that was asked about goes by its approval request's id. */
    static ToolCall callIn(Field item) {
        return new ToolCall(
                item.at("approval_request_id").or(item.at("id")).text(),
                item.at("name").text(),
                Parts.arguments(item.at("arguments")));
    }

    static String resultIn(Field item) {
        Field error = item.at("error");
        return Parts.text(item.at("output")
                .or(error.json().isObject() ? error.at("content").or(error.at("message")) : error));
    }

    void write(ServerCall step) {
        switch (step.status()) {
            case AWAITING_APPROVAL -> done(add(item("mcp_approval_request", "mcpr", step)));
            case RUNNING -> begin(step);
            case COMPLETED, FAILED -> end(step);
        }
    }

    private void begin(ServerCall step) {
        String id = step.call().id();
        int index = add(item("mcp_call", "mcp", step)
                .setAll(Json.object(
                        "status",
                        "in_progress",
                        "approval_request_id",
                        approvalIds.contains(id) ? id : null,
                        "output",
                        null,
                        "error",
                        null)));
        indexByCall.put(id, index);
        events.send(
                "mcp_call_arguments.done",
                "item_id",
                idAt(index),
                "output_index",
                index,
                "arguments",
                step.call().arguments());
        events.send("mcp_call.in_progress", "item_id", idAt(index), "output_index", index);
    }

    private void end(ServerCall step) {
        int index = Objects.requireNonNull(indexByCall.get(step.call().id()));
        String status = step.status().name().toLowerCase(Locale.ROOT);
        ((ObjectNode) output.get(index))
                .put("status", status)
                .setAll(
                        step.status() == ServerCall.Status.COMPLETED
                                ? Json.object("output", step.result())
                                : Json.object(
                                        "error",
                                        Json.object("type", "mcp_tool_execution_error", "content", step.result())));
        events.send("mcp_call." + status, "item_id", idAt(index), "output_index", index);
        done(index);
    }

    private int add(ObjectNode item) {
        output.add(item);
        events.send("output_item.added", "output_index", output.size() - 1, "item", item);
        return output.size() - 1;
    }

    private void done(int index) {
        events.send("output_item.done", "output_index", index, "item", output.get(index));
    }

    private JsonNode idAt(int index) {
        return output.get(index).path("id");
    }

    private ObjectNode item(String type, String idPrefix, ServerCall step) {
        return Json.object(
                "id",
                ItemIds.of(idPrefix, responseId, output.size()),
                "type",
                type,
                "server_label",
                step.server(),
                "name",
                step.call().name(),
                "arguments",
                step.call().arguments());
    }

    private static Stream<Field> ofType(String type, List<Field> items) {
        return items.stream().filter(item -> item.at("type").word("").equals(type));
    }
}
