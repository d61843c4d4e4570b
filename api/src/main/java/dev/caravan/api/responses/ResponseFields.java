package dev.caravan.api.responses;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.node.ObjectNode;
import dev.caravan.api.chat.Tool;
import dev.caravan.api.chat.ToolChoice;
import dev.caravan.api.dialect.Parts;
import dev.caravan.api.generation.GenerationEvent;
import dev.caravan.api.http.Field;
import dev.caravan.api.http.Json;
import dev.caravan.shared.generation.Sampling;
import java.util.Set;
import java.util.stream.Stream;

/** The fields by which a response says what was asked, each with the value that is used. */
final class ResponseFields {
    private static final Set<String> EFFORTS = Set.of("none", "low", "medium", "high", "xhigh");

    private ResponseFields() {}

    static ObjectNode of(Field body, Sampling sampling) {
        ObjectNode fields = Json.object()
                .put("temperature", decimal(sampling.temperature()))
                .put("top_p", decimal(sampling.topP()))
                .put("presence_penalty", decimal(sampling.presencePenalty()))
                .put("frequency_penalty", decimal(sampling.frequencyPenalty()))
                .put("top_logprobs", body.at("top_logprobs").integer(0, Integer.MAX_VALUE, 0))
                .put("parallel_tool_calls", body.at("parallel_tool_calls").flag(true))
                .put("store", body.at("store").flag(true))
                .put("truncation", body.at("truncation").word("disabled"))
                .put("background", false)
                .put("service_tier", "default");
        Stream.of("instructions", "previous_response_id", "safety_identifier", "prompt_cache_key")
                .forEach(name -> fields.set(name, Json.of(body.at(name).json().textValue())));
        Field limit = body.at("max_output_tokens");
        return fields.setAll(Json.object(
                "max_output_tokens", limit.isPresent() ? Integer.valueOf(limit.integer(0, Integer.MAX_VALUE)) : null,
                "max_tool_calls", null,
                "metadata",
                        body.at("metadata").isPresent() ? body.at("metadata").json() : Json.object(),
                "tools",
                        body.at("tools").items().stream()
                                .map(ResponseFields::tool)
                                .toList(),
                "tool_choice", toolChoice(body.at("tool_choice")),
                "text", Json.object("format", format(body.at("text").at("format"))),
                "reasoning", reasoning(body.at("reasoning"))));
    }

    static boolean wantsSummary(Field reasoning) {
        return !reasoning
                .at("summary")
                .or(reasoning.at("generate_summary"))
                .word("none")
                .equals("none");
    }

    /** As it was written, and not as the nearest double. */
    private static double decimal(float value) {
        return Double.parseDouble(Float.toString(value));
    }

    private static JsonNode tool(Field tool) {
        if (!tool.at("type").word("function").equals("function")) {
            return tool.json();
        }
        Tool function = Parts.function(tool);
        return Json.object()
                .<ObjectNode>setAll((ObjectNode) tool.json())
                .setAll(Json.object(
                        "type",
                        "function",
                        "name",
                        function.name(),
                        "description",
                        function.description().isEmpty() ? null : function.description(),
                        "parameters",
                        function.parameters().isObject() ? function.parameters() : null,
                        "strict",
                        tool.at("strict").json().asBoolean()));
    }

    private static JsonNode toolChoice(Field choice) {
        return switch (Parts.toolChoice(choice)) {
            case ToolChoice.Auto _ -> Json.of("auto");
            case ToolChoice.None _ -> Json.of("none");
            case ToolChoice.Required _ -> Json.of("required");
            case ToolChoice.Named named ->
                Json.object("type", choice.at("type").word("function"), "name", named.name());
            case ToolChoice.Among among ->
                Json.object(
                        "type",
                        "allowed_tools",
                        "mode",
                        ToolChoice.requiresCall(among) ? "required" : "auto",
                        "tools",
                        choice.at("tools")
                                .or(choice.at("allowed_tools").at("tools"))
                                .json());
        };
    }

    /** Open Responses allows only null in the place of the schema. */
    private static ObjectNode format(Field format) {
        String type = format.at("type").word("text");
        return !type.equals("json_schema")
                ? Json.object("type", type)
                : Json.object(
                        "type",
                        type,
                        "name",
                        format.at("name").json().asText(""),
                        "description",
                        format.at("description").json().textValue(),
                        "schema",
                        null,
                        "strict",
                        true);
    }

    private static ObjectNode reasoning(Field reasoning) {
        String effort = reasoning.at("effort").word("");
        return Json.object(
                "effort", EFFORTS.contains(effort) ? effort : null,
                "summary", wantsSummary(reasoning) ? "detailed" : null);
    }

    static ObjectNode usage(GenerationEvent.Usage usage) {
        return Json.object(
                "input_tokens",
                usage.promptTokens(),
                "input_tokens_details",
                Json.object("cached_tokens", usage.cachedTokens(), "cache_write_tokens", 0),
                "output_tokens",
                usage.answerTokens(),
                "output_tokens_details",
                Json.object("reasoning_tokens", usage.reasoningTokens()),
                "total_tokens",
                usage.promptTokens() + usage.answerTokens());
    }
}
