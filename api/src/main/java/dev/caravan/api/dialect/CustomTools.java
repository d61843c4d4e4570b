package dev.caravan.api.dialect;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.node.ObjectNode;
import dev.caravan.api.chat.Tool;
import dev.caravan.api.http.Field;
import dev.caravan.api.http.Json;
import java.util.List;

/** A custom tool takes free text. The model sees a function with that as its one argument. */
public final class CustomTools {
    private static final String INPUT = "input";

    private CustomTools() {}

    public static Tool asFunction(Field tool) {
        Field format = tool.at("format");
        String syntax = format.at("definition")
                .or(format.at("grammar").at("definition"))
                .text("");
        ObjectNode input = Json.object(
                "type",
                "string",
                "description",
                syntax.isEmpty() ? "The tool's input." : "Text in this grammar:\n" + syntax);
        return new Tool(
                tool.at("name").text(),
                tool.at("description").text(""),
                Json.object("type", "object", "properties", Json.object(INPUT, input), "required", List.of(INPUT)));
    }

    public static String argumentsOf(Field call) {
        return Json.object(INPUT, call.at(INPUT).text("")).toString();
    }

    /** Models often give the argument a name of their own, such as {@code patch}. */
    public static String inputIn(String arguments) {
        JsonNode given = Json.objectIn(arguments);
        List<JsonNode> texts = given.valueStream().filter(JsonNode::isTextual).toList();
        JsonNode input = given.has(INPUT) ? given.path(INPUT) : texts.size() == 1 ? texts.getFirst() : given;
        return input.isTextual() ? input.asText() : input.isEmpty() && input.isObject() ? "" : input.toString();
    }
}
