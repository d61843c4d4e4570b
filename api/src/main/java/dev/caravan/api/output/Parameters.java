package dev.caravan.api.output;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.node.MissingNode;
import java.util.HashSet;
import java.util.Locale;
import java.util.Optional;
import java.util.Set;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/** What a tool's schema says of a parameter, for syntaxes that do not quote strings. */
final class Parameters {
    private static final int MAX_DEPTH = 3;

    private Parameters() {}

    /** Any text will do, so a grammar need not look at it. */
    static boolean isPlainText(JsonNode schema, JsonNode document) {
        return isText(schema, document)
                && forms(schema, document)
                        .noneMatch(form -> Stream.of("pattern", "format", "minLength", "maxLength", "const", "enum")
                                .anyMatch(form::has));
    }

    /** It is a string, or null. */
    static boolean isText(JsonNode schema, JsonNode document) {
        Set<String> types = typesOf(schema, document);
        types.remove("null");
        return types.equals(Set.of("string"));
    }

    static Set<String> typesOf(JsonNode schema, JsonNode document) {
        return forms(schema, document)
                .flatMap(form -> Stream.of(
                                Stream.concat(
                                                Stream.of(form.path("type")),
                                                form.path("type").valueStream())
                                        .filter(JsonNode::isTextual)
                                        .map(JsonNode::asText),
                                Stream.concat(form.path("enum").valueStream(), Stream.ofNullable(form.get("const")))
                                        .map(value -> value.getNodeType().name()),
                                Stream.of("null")
                                        .filter(_ -> form.path("nullable").booleanValue()))
                        .flatMap(names -> names))
                .map(type -> type.toLowerCase(Locale.ROOT))
                .collect(Collectors.toCollection(HashSet::new));
    }

    /** The first of its forms that has the keyword gives it. */
    static JsonNode find(JsonNode schema, JsonNode document, String keyword) {
        return forms(schema, document)
                .filter(form -> form.has(keyword))
                .map(form -> form.get(keyword))
                .findFirst()
                .orElse(MissingNode.getInstance());
    }

    /** Turns an unquoted value into JSON. {@code 12} is a number unless the schema wants a string. Empty for a blank that is no string. */
    static Optional<String> toJson(String text, JsonNode schema, JsonNode document) {
        Set<String> types = typesOf(schema, document);
        if (text.isBlank() && !types.isEmpty() && !types.contains("string")) {
            return Optional.empty();
        }
        return Literals.toJson(text)
                .filter(json -> json.equals("null")
                        ? types.contains("null") || !types.contains("string")
                        : !isText(schema, document) && !(json.startsWith("\"") && types.contains("string")))
                .or(() -> Optional.of('"' + Literals.escaped(text) + '"'));
    }

    private static Stream<JsonNode> forms(JsonNode schema, JsonNode document) {
        return forms(schema, document, 0);
    }

    /** The schema, its choices and what it refers to. */
    private static Stream<JsonNode> forms(JsonNode schema, JsonNode document, int depth) {
        String reference = schema.path("$ref").asText("");
        return Stream.concat(
                Stream.of(schema),
                Stream.concat(
                                Stream.of("anyOf", "oneOf", "allOf")
                                        .flatMap(keyword -> schema.path(keyword).valueStream()),
                                reference.startsWith("#/")
                                        ? Stream.of(document.at(reference.substring(1)))
                                        : Stream.empty())
                        .limit(depth < MAX_DEPTH ? 16 : 0)
                        .flatMap(inner -> forms(inner, document, depth + 1)));
    }
}
