package dev.caravan.api.output;

import com.fasterxml.jackson.core.JsonGenerator;
import com.fasterxml.jackson.core.JsonProcessingException;
import com.fasterxml.jackson.core.util.MinimalPrettyPrinter;
import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import com.fasterxml.jackson.databind.node.TextNode;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Optional;
import java.util.stream.Collectors;

/** Writes calls as a model would, for templates that cannot. */
public final class CallWriter {
    private static final ObjectMapper JSON = new ObjectMapper();

    private CallWriter() {}

    /** Takes each call's name and arguments. */
    public static String write(CallSyntax syntax, List<Map.Entry<String, JsonNode>> calls) {
        return calls.stream()
                .map(call -> fill(syntax, syntax.calls().getFirst(), call.getKey(), call.getValue()))
                .collect(Collectors.joining(syntax.separator(), syntax.open(), syntax.close()));
    }

    /** With Python's spacing, which is what models have seen. */
    public static String json(JsonNode value) {
        try {
            return JSON.writer(new Spaced()).writeValueAsString(value);
        } catch (JsonProcessingException e) {
            throw new UncheckedIOException(e);
        }
    }

    /** The object that a JSON string holds; null stands for an empty one. */
    static Optional<String> argumentsIn(String json) {
        try {
            JsonNode value = JSON.readTree(json);
            return value.isNull()
                    ? Optional.of("{}")
                    : Literals.toJson(value.asText()).filter(inner -> inner.startsWith("{"));
        } catch (JsonProcessingException e) {
            return Optional.empty();
        }
    }

    static String fill(CallSyntax syntax, Form form, String name, JsonNode value) {
        return form.parts().stream()
                .map(part -> switch (part.kind()) {
                    case TEXT, ANY -> part.text();
                    case NAME, KEY -> name;
                    case ARGUMENTS -> json(value);
                    case JSON -> objectStart(part, name) + json(value) + "}";
                    case PARAMETERS ->
                        value.propertyStream()
                                .map(entry -> fill(syntax, syntax.parameter(), entry.getKey(), entry.getValue()))
                                .collect(Collectors.joining(syntax.parameterSeparator()));
                    case FLAG ->
                        part.text().isEmpty()
                                ? String.valueOf(value.isTextual())
                                : value.getNodeType().name().toLowerCase(Locale.ROOT);
                    case VALUE ->
                        value.isTextual()
                                ? value.asText()
                                : form.nests() && value.isContainerNode() ? nested(syntax, value) : json(value);
                    case LITERAL ->
                        value.isTextual() && !syntax.quote().isEmpty()
                                ? syntax.quote() + value.asText() + syntax.quote()
                                : json(value);
                })
                .collect(Collectors.joining());
    }

    private static String nested(CallSyntax syntax, JsonNode value) {
        return (value.isArray()
                        ? value.valueStream().map(item -> Map.entry(CallSyntax.LIST_KEY, item))
                        : value.propertyStream())
                .map(entry -> fill(syntax, syntax.parameter(), entry.getKey(), entry.getValue()))
                .collect(Collectors.joining(syntax.parameterSeparator()));
    }

    static String objectStart(Form.Part part, String name) {
        String[] keys = part.text().split(":", 2);
        return "{\"%s\": %s, \"%s\": ".formatted(keys[0], TextNode.valueOf(name), keys[1]);
    }

    private static final class Spaced extends MinimalPrettyPrinter {
        @Override
        public void writeObjectFieldValueSeparator(JsonGenerator out) throws IOException {
            out.writeRaw(": ");
        }

        @Override
        public void writeObjectEntrySeparator(JsonGenerator out) throws IOException {
            out.writeRaw(", ");
        }

        @Override
        public void writeArrayValueSeparator(JsonGenerator out) throws IOException {
            out.writeRaw(", ");
        }
    }
}
