package dev.caravan.api.grammar;

import com.fasterxml.jackson.databind.JsonNode;
import java.util.List;
import java.util.Locale;
import java.util.stream.IntStream;

/** A misspelt type allows any value, which a tool's schema is forgiven and an answer's is not. */
public final class SchemaTypes {
    private static final List<String> HOLD_SCHEMAS = List.of(
            "items",
            "prefixItems",
            "additionalItems",
            "additionalProperties",
            "propertyNames",
            "contains",
            "not",
            "allOf",
            "anyOf",
            "oneOf",
            "if",
            "then",
            "else");
    private static final List<String> NAME_SCHEMAS = List.of("properties", "patternProperties", "$defs", "definitions");

    private SchemaTypes() {}

    public static JsonNode requireKnown(JsonNode schema) {
        check(schema, "#");
        return schema;
    }

    private static void check(JsonNode schema, String path) {
        if (schema.isArray()) {
            IntStream.range(0, schema.size()).forEach(index -> check(schema.get(index), path + "/" + index));
            return;
        }
        JsonNode given = schema.path("type");
        for (JsonNode type : given.isArray() || given.isMissingNode() ? given : List.of(given)) {
            if (!Constraints.TYPES.contains(type.asText().toLowerCase(Locale.ROOT))) {
                throw SchemaRules.invalid("has the type %s at %s, which is not one of %s"
                        .formatted(type, path, String.join(", ", Constraints.TYPES)));
            }
        }
        HOLD_SCHEMAS.stream().filter(schema::has).forEach(keyword -> check(schema.get(keyword), path + "/" + keyword));
        NAME_SCHEMAS.forEach(keyword -> schema.path(keyword)
                .properties()
                .forEach(named -> check(named.getValue(), path + "/" + keyword + "/" + named.getKey())));
    }
}
