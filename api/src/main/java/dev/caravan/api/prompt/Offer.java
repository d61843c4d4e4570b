package dev.caravan.api.prompt;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.node.ObjectNode;
import dev.caravan.api.chat.Conversation;
import dev.caravan.api.chat.Tool;
import dev.caravan.api.chat.ToolChoice;
import dev.caravan.api.output.CallSyntax;
import dev.caravan.api.output.CallWriter;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import java.util.LinkedHashMap;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.stream.Collectors;

/**
 * The tools of one request.
 *
 * @param shown as the prompt's start describes them. It is the same whatever may be called, for the prefix cache
 * @param callable the schema of the arguments of each that the model may call, by name
 * @param barred the names of those that it has been told of, and may not call
 */
record Offer(
        List<JsonNode> shown, Map<String, JsonNode> callable, Set<String> barred, boolean forced, boolean several) {
    static Offer of(Conversation conversation, LiteralText literals) {
        ToolChoice choice = conversation.toolChoice();
        Map<String, JsonNode> callable = new LinkedHashMap<>();
        Set<String> barred = new LinkedHashSet<>();
        for (Tool tool : conversation.tools()) {
            if (allows(choice, tool.name())) {
                callable.put(tool.name(), schemaOf(tool));
            } else {
                barred.add(tool.name());
            }
        }
        // With no tool in its list, a template would not say how to call one.
        boolean allDeferred = conversation.tools().stream().allMatch(Tool::deferred);
        boolean forced = ToolChoice.requiresCall(choice);
        if (forced && callable.isEmpty()) {
            throw new CaravanException(
                    Failure.INVALID_REQUEST,
                    choice instanceof ToolChoice.Named named
                            ? "tool_choice names '%s', which is not among the tools.".formatted(named.name())
                            : "tool_choice requires a call, but there are no tools.");
        }
        return new Offer(
                conversation.tools().stream()
                        .filter(tool -> allDeferred || !tool.deferred())
                        .map(tool -> literals.hide(
                                Renderer.tool(tool.name(), tool.description(), withProperties(schemaOf(tool)))))
                        .toList(),
                callable,
                barred,
                forced,
                conversation.parallelCalls() && !(choice instanceof ToolChoice.Named));
    }

    /** For a template that cannot show tools. */
    String instructions(CallSyntax syntax) {
        JsonNode example = Renderer.JSON.createObjectNode().put("argument_name", "value");
        return shown.isEmpty()
                ? ""
                : """
                You can call these tools:
                %s

                To call a tool, answer in exactly this form, and then wait for its result:
                %s

                If no tool is needed, answer in plain text.""".formatted(
                                shown.stream()
                                        .map(tool -> CallWriter.json(tool.path("function")))
                                        .collect(Collectors.joining("\n")),
                                CallWriter.write(syntax, List.of(Map.entry("tool_name", example))));
    }

    private static boolean allows(ToolChoice choice, String name) {
        return switch (choice) {
            case ToolChoice.Auto _, ToolChoice.Required _ -> true;
            case ToolChoice.None _ -> false;
            case ToolChoice.Among among -> among.names().contains(name);
            case ToolChoice.Named named -> named.name().equals(name);
        };
    }

    private static ObjectNode schemaOf(Tool tool) {
        return tool.parameters() instanceof ObjectNode schema && !schema.isEmpty()
                ? schema.deepCopy().put("type", "object")
                : Renderer.JSON.createObjectNode().put("type", "object").put("additionalProperties", false);
    }

    /** Many templates loop over them without a check. */
    private static ObjectNode withProperties(ObjectNode schema) {
        schema.putIfAbsent("properties", schema.objectNode());
        return schema;
    }
}
