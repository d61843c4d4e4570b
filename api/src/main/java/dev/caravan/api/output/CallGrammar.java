package dev.caravan.api.output;

import com.fasterxml.jackson.databind.JsonNode;
import dev.caravan.api.grammar.Gbnf;
import dev.caravan.api.grammar.Spelling;
import dev.caravan.shared.failure.CaravanException;
import java.util.ArrayList;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/** The rules that hold an answer to calls of given tools, in a model's own syntax. */
public final class CallGrammar {
    private static final int MAX_NESTING = 6;

    private final Gbnf gbnf;
    private final CallSyntax syntax;

    public CallGrammar(Gbnf gbnf, CallSyntax syntax) {
        this.gbnf = gbnf;
        this.syntax = syntax;
    }

    /** Takes the schema of each tool's arguments by name, and returns a rule. */
    public String calls(Map<String, JsonNode> tools, boolean several) {
        String one = gbnf.rule(
                "call",
                tools.entrySet().stream()
                        .map(tool -> call(tool.getKey(), tool.getValue()))
                        .collect(Collectors.joining(" | ")));
        // Bounded, as a weak model would repeat itself until the limit.
        String more = several && !syntax.single()
                ? " " + gbnf.rule("another", Gbnf.literal(syntax.separator()) + " " + one) + "{0,15}"
                : "";
        return gbnf.rule("calls", Gbnf.literal(syntax.open()) + " " + one + more + " " + Gbnf.literal(syntax.close()));
    }

    private String call(String name, JsonNode schema) {
        try {
            return syntax.calls().getFirst().parts().stream()
                    .map(part -> switch (part.kind()) {
                        case NAME -> Gbnf.literal(name);
                        case ARGUMENTS -> gbnf.schema(schema);
                        case JSON ->
                            Gbnf.literal(CallWriter.objectStart(part, name)) + " " + gbnf.schema(schema) + " \"}\"";
                        case PARAMETERS -> parameters(schema, schema, 0);
                        case ANY -> "(" + Gbnf.literal(part.text()) + " | [a-zA-Z0-9_]{1,12})";
                        default -> Gbnf.literal(part.text());
                    })
                    .collect(Collectors.joining(" "));
        } catch (CaravanException e) {
            throw new CaravanException(e.failure(), "Tool '%s': %s".formatted(name, e.getMessage()), e);
        }
    }

    private String parameters(JsonNode schema, JsonNode document, int depth) {
        JsonNode properties = Parameters.find(schema, document, "properties");
        Set<String> required = Parameters.find(schema, document, "required")
                .valueStream()
                .map(JsonNode::asText)
                .collect(Collectors.toCollection(LinkedHashSet::new));
        Set<String> keys = new LinkedHashSet<>();
        properties.fieldNames().forEachRemaining(keys::add);
        keys.addAll(required);
        String first = Gbnf.literal("");
        String following = first;
        for (String key : List.copyOf(keys).reversed()) {
            String one = gbnf.rule(key, parameter(key, properties.path(key), document, depth));
            first = gbnf.rule("first", one + " " + following + (required.contains(key) ? "" : " | " + first));
            following = gbnf.rule(
                    "more",
                    "(" + Gbnf.literal(syntax.parameterSeparator()) + " " + one + ")"
                            + (required.contains(key) ? " " : "? ") + following);
        }
        return first;
    }

    private String parameter(String key, JsonNode schema, JsonNode document, int depth) {
        Form form = syntax.parameter();
        List<String> terms = new ArrayList<>();
        for (int index = 0; index < form.parts().size(); index++) {
            Form.Part part = form.parts().get(index);
            if (part.kind() == Form.Kind.VALUE) {
                return String.join(" ", terms) + " " + value(schema, document, form.after(index, key), depth);
            }
            terms.add(
                    switch (part.kind()) {
                        case KEY -> Gbnf.literal(key);
                        case FLAG -> flag(part, Parameters.typesOf(schema, document));
                        case LITERAL -> gbnf.schema(schema, document, new Spelling(false, syntax.quote(), ""));
                        default -> Gbnf.literal(part.text());
                    });
        }
        return String.join(" ", terms);
    }

    private static String flag(Form.Part part, Set<String> types) {
        Stream<String> possible = types.isEmpty()
                ? Stream.of("string", "number", "boolean", "object", "array", "null")
                : types.stream().sorted();
        return possible.flatMap(type -> part.text().isEmpty()
                        ? Stream.of(String.valueOf(type.equals("string")))
                        : type.equals("integer") ? Stream.of("number", type) : Stream.of(type))
                .distinct()
                .map(Gbnf::literal)
                .collect(Collectors.joining(" | ", "(", ")"));
    }

    /** A value whose strings have no quotes, and what closes it. */
    private String value(JsonNode schema, JsonNode document, String closing, int depth) {
        Set<String> types = Parameters.typesOf(schema, document);
        if (syntax.parameter().nests()
                && depth < MAX_NESTING
                && (types.contains("object") || types.contains("array"))) {
            return (types.contains("array")
                            ? "("
                                    + parameter(
                                            CallSyntax.LIST_KEY,
                                            Parameters.find(schema, document, "items"),
                                            document,
                                            depth + 1)
                                    + ")*"
                            : parameters(schema, document, depth + 1))
                    + " " + Gbnf.literal(closing);
        }
        if (types.isEmpty() || Parameters.isPlainText(schema, document)) {
            return gbnf.textUntil(closing.strip()) + " "
                    + Gbnf.literal(closing.substring(closing.stripTrailing().length()));
        }
        return gbnf.schema(schema, document, new Spelling(false, "", closing.strip())) + " " + Gbnf.literal(closing);
    }
}
