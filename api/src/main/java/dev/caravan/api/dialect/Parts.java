package dev.caravan.api.dialect;

import com.fasterxml.jackson.databind.JsonNode;
import dev.caravan.api.chat.ResponseFormat;
import dev.caravan.api.chat.Role;
import dev.caravan.api.chat.TemplateVariables;
import dev.caravan.api.chat.Tool;
import dev.caravan.api.chat.ToolCall;
import dev.caravan.api.chat.ToolChoice;
import dev.caravan.api.http.ApiError;
import dev.caravan.api.http.Field;
import dev.caravan.api.http.Json;
import dev.caravan.api.output.CallWriter;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.stream.Collectors;
import org.jspecify.annotations.Nullable;

/** Request fields that several dialects spell alike. */
public final class Parts {
    private static final Set<String> TEXT_TYPES =
            Set.of("text", "input_text", "output_text", "reasoning_text", "summary_text");

    private Parts() {}

    /** A string, or the text parts of an array, joined. Any other part is refused, and no URL is fetched. */
    public static String text(Field content) {
        return content.oneOrMany().stream().map(Parts::partText).collect(Collectors.joining("\n"));
    }

    public static Role role(Field role) {
        return switch (role.required().word("")) {
            case "system", "developer" -> Role.SYSTEM;
            case "user" -> Role.USER;
            case "assistant" -> Role.ASSISTANT;
            case "tool", "function" -> Role.TOOL;
            default -> throw role.invalid("must be system, developer, user, assistant or tool");
        };
    }

    /** A call's arguments, whether they came as an object or as its text. */
    public static String arguments(Field arguments) {
        return arguments.isText()
                ? arguments.text()
                : arguments.isPresent() ? arguments.json().toString() : "{}";
    }

    /** A function, alone or wrapped as Chat Completions and Ollama wrap it. */
    public static Tool function(Field tool) {
        if (tool.at("custom").isPresent()) {
            return CustomTools.asFunction(tool.at("custom"));
        }
        Field function = tool.at("function").isPresent() ? tool.at("function") : tool;
        return new Tool(
                function.at("name").text(),
                function.at("description").text(""),
                function.at("parameters").or(function.at("input_schema")).json());
    }

    /** For a message that tells of tools which the prompt's start does not list. */
    public static String describe(List<Tool> found) {
        return found.stream()
                .map(tool -> CallWriter.json(Json.object(
                        "name",
                        tool.name(),
                        "description",
                        tool.description(),
                        "parameters",
                        tool.parameters().isObject() ? tool.parameters() : Json.object())))
                .collect(Collectors.joining("\n", "These tools can now be called:\n", ""));
    }

    public static List<ToolCall> calls(Field calls) {
        return calls.items().stream()
                .map(call -> call.at("custom").isPresent()
                        ? new ToolCall(
                                call.at("id").text(""),
                                call.at("custom").at("name").text(),
                                CustomTools.argumentsOf(call.at("custom")))
                        : new ToolCall(
                                call.at("id").text(""),
                                call.at("function").at("name").text(),
                                arguments(call.at("function").at("arguments"))))
                .toList();
    }

    public static ToolChoice toolChoice(Field choice) {
        if (choice.json().path("type").asText().equalsIgnoreCase("allowed_tools")) {
            return allowed(choice.at("allowed_tools").isPresent() ? choice.at("allowed_tools") : choice);
        }
        Field name = choice.json().isObject() ? nameIn(choice) : null;
        if (name != null && name.isPresent()) {
            return new ToolChoice.Named(name.text());
        }
        return switch ((choice.json().isObject() ? choice.at("mode").or(choice.at("type")) : choice).word("auto")) {
            case "auto" -> ToolChoice.AUTO;
            case "none" -> ToolChoice.NONE;
            case "required", "any" -> ToolChoice.REQUIRED;
            default -> throw choice.invalid("must be auto, none, required, or name a tool");
        };
    }

    private static ToolChoice allowed(Field list) {
        if (!List.of("auto", "required").contains(list.at("mode").word("auto"))) {
            throw list.at("mode").invalid("must be auto or required");
        }
        return new ToolChoice.Among(
                list.at("tools").required().items().stream()
                        .map(tool -> nameIn(tool).or(tool.at("type")).text())
                        .collect(Collectors.toSet()),
                list.at("mode").word("").equals("required"));
    }

    private static Field nameIn(Field tool) {
        return tool.at("name")
                .or(tool.at("function").at("name"))
                .or(tool.at("custom").at("name"));
    }

    /** The format in a dialect's own field, or else a raw {@code grammar} in the body. */
    public static ResponseFormat format(Field body, Field format) {
        if (!body.at("grammar").text("").isEmpty()) {
            return new ResponseFormat.RawGrammar(body.at("grammar").text());
        }
        Field schema = format.at("json_schema").at("schema").or(format.at("schema"));
        return switch (format.at("type").word("text")) {
            case "text" -> ResponseFormat.TEXT;
            case "json_object" ->
                schema.isPresent() ? new ResponseFormat.JsonSchema(schema.json()) : ResponseFormat.JSON_OBJECT;
            case "json_schema" ->
                new ResponseFormat.JsonSchema(schema.required().json());
            default -> throw format.at("type").invalid("must be text, json_object or json_schema");
        };
    }

    /** The dialect's own switch and effort, with {@code enable_thinking} and {@code chat_template_kwargs} from the body. */
    public static TemplateVariables variables(Field body, @Nullable Boolean thinking, @Nullable String effort) {
        Map<String, JsonNode> extra = new HashMap<>();
        body.at("chat_template_kwargs").members().forEach((name, value) -> extra.put(name, value.json()));
        Boolean wanted = "none".equals(effort) ? Boolean.valueOf(false) : thinking;
        return new TemplateVariables(
                body.at("enable_thinking").isPresent()
                        ? Boolean.valueOf(body.at("enable_thinking").flag(false))
                        : wanted,
                "none".equals(effort) ? null : effort,
                extra);
    }

    public static List<Field> atLeastOne(Field list) {
        if (list.required().items().isEmpty()) {
            throw list.invalid("must not be empty");
        }
        return list.items();
    }

    public static ApiError notText(Field part, String kind) {
        return part.invalid("is of type %s, which cannot be read here".formatted(kind));
    }

    static boolean isText(Field part) {
        return TEXT_TYPES.contains(part.at("type").word("text"));
    }

    private static String partText(Field part) {
        if (!part.json().isObject()) {
            return part.text();
        }
        String type = part.at("type").word("text");
        if (type.equals("refusal")) {
            return part.at("refusal").text();
        }
        if (!TEXT_TYPES.contains(type)) {
            throw notText(part, type);
        }
        return part.at("text").text();
    }
}
