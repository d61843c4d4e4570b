package dev.caravan.api.prompt;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.node.ObjectNode;
import dev.caravan.api.chat.Role;
import dev.caravan.api.output.CallWriter;
import java.util.List;
import java.util.Locale;
import java.util.stream.Stream;

/**
 * A message on its way to a template.
 *
 * @param calls an assistant's calls, or the one call that a tool's result answers
 */
record Turn(Role role, String text, String reasoning, List<Call> calls, String name) {
    record Call(String id, String name, JsonNode arguments) {}

    /**
     * How a template takes a message.
     *
     * @param textParts content is a list of typed parts
     * @param stringArguments a call's arguments are JSON text
     * @param nullContent calls are shown only beside a null content
     */
    record Shape(boolean textParts, boolean stringArguments, boolean nullContent) {}

    static Turn of(Role role, String text) {
        return new Turn(role, text, "", List.of(), "");
    }

    boolean makesCalls() {
        return role == Role.ASSISTANT && !calls.isEmpty();
    }

    Turn withCalls(List<Call> newCalls) {
        return new Turn(role, text, reasoning, newCalls, name);
    }

    Turn followedBy(Turn next) {
        return new Turn(
                role,
                joined(text, next.text),
                joined(reasoning, next.reasoning),
                Stream.concat(calls.stream(), next.calls.stream()).toList(),
                name);
    }

    static String joined(String first, String second) {
        return first.isEmpty() || second.isEmpty() ? first + second : first + "\n\n" + second;
    }

    ObjectNode toJson(Shape shape) {
        ObjectNode message =
                Renderer.JSON.createObjectNode().put("role", role.name().toLowerCase(Locale.ROOT));
        if (shape.nullContent && makesCalls()) {
            message.putNull("content");
        } else if (shape.textParts) {
            message.putArray("content").addObject().put("type", "text").put("text", text);
        } else {
            message.put("content", text);
        }
        if (!reasoning.isEmpty()) {
            message.put("reasoning_content", reasoning).put("reasoning", reasoning);
            // gpt-oss's name for it. Its template refuses this beside both text and calls.
            if (text.isEmpty() || !makesCalls()) {
                message.put("thinking", reasoning);
            }
        }
        if (!name.isEmpty()) {
            message.put("name", name);
        }
        for (Call call : calls) {
            if (role == Role.TOOL) {
                message.put("tool_call_id", call.id).put("name", call.name);
            } else {
                message.withArray("tool_calls")
                        .addObject()
                        .put("id", call.id)
                        .put("type", "function")
                        .putObject("function")
                        .put("name", call.name)
                        .set(
                                "arguments",
                                shape.stringArguments
                                        ? message.textNode(CallWriter.json(call.arguments))
                                        : call.arguments);
            }
        }
        return message;
    }
}
