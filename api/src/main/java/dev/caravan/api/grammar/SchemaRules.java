package dev.caravan.api.grammar;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.node.BooleanNode;
import com.fasterxml.jackson.databind.node.NullNode;
import com.fasterxml.jackson.databind.node.TextNode;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.IdentityHashMap;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/**
 * Turns a JSON Schema into rules. They may accept less than the schema does, such as properties in one order only.
 * They accept more only for a constraint that a grammar cannot hold.
 */
final class SchemaRules {
    private static final int MAX_DEPTH = 128;
    private static final int MAX_PARTS = 20_000;
    private static final String CHARACTER =
            "[^\"\\\\\\x00-\\x1F\\x7F] | \"\\\\\" ([\"\\\\/bfnrt] | \"u\" ([0-9a-cA-CefEF] [0-9a-fA-F] | [dD] [0-7]"
                    + " | [dD] [89abAB] [0-9a-fA-F]{2} \"\\\\u\" [dD] [c-fC-F]) [0-9a-fA-F]{2})";

    private final Gbnf gbnf;
    private final JsonNode document;
    private final Alternatives alternatives;
    private final String space;
    private final String comma;
    private final IdentityHashMap<JsonNode, Integer> ids = new IdentityHashMap<>();
    private final Map<List<Integer>, Optional<String>> known = new HashMap<>();
    private int depth;

    private final Spelling spelling;

    SchemaRules(Gbnf gbnf, JsonNode document) {
        this(gbnf, document, Spelling.JSON);
    }

    SchemaRules(Gbnf gbnf, JsonNode document, Spelling spelling) {
        this.spelling = spelling;
        this.gbnf = gbnf;
        this.document = document;
        this.alternatives = new Alternatives(document);
        // Bounded, so that a weak model cannot pad for ever.
        this.space = gbnf.rule("space", "(\" \" | \"\\n\" [ \\t]{0,20})?");
        this.comma = "\",\" " + space;
    }

    String root() {
        if (!document.isObject() && !document.isBoolean()) {
            throw invalid("must be a JSON object");
        }
        return of(document);
    }

    String of(JsonNode schema) {
        return ruleFor(List.of(schema))
                .orElseThrow(() -> invalid("allows no value: its constraints contradict each other"));
    }

    /** Empty if no value fits all the schemas. */
    private Optional<String> ruleFor(List<JsonNode> schemas) {
        List<Integer> key = schemas.stream()
                .map(schema -> ids.computeIfAbsent(schema, fresh -> ids.size()))
                .distinct()
                .sorted()
                .toList();
        Optional<String> done = known.get(key);
        if (done != null) {
            return done;
        }
        if (++depth > MAX_DEPTH || known.size() > MAX_PARTS) {
            throw invalid("is too large: the limits are %d levels and %d parts".formatted(MAX_DEPTH, MAX_PARTS));
        }
        String name = gbnf.reserve("value");
        known.put(key, Optional.of(name));
        List<String> bodies = new ArrayList<>();
        for (Constraints constraints : alternatives.of(schemas)) {
            constraints
                    .listedValues()
                    .ifPresentOrElse(
                            values -> values.forEach(value -> bodies.add(spelling.of(value, false, depth == 1))),
                            () -> constraints
                                    .types()
                                    .forEach(type -> body(type, constraints).ifPresent(bodies::add)));
        }
        depth--;
        // A part of itself may have referred to it meanwhile, so even an impossible rule needs a body.
        gbnf.define(
                name, bodies.isEmpty() ? "\"null\"" : bodies.stream().distinct().collect(Collectors.joining(" | ")));
        Optional<String> rule = bodies.isEmpty() ? Optional.empty() : Optional.of(name);
        known.put(key, rule);
        return rule;
    }

    private Optional<String> body(String type, Constraints constraints) {
        return switch (type) {
            case "object" -> object(constraints);
            case "array" -> array(constraints);
            case "string" -> string(constraints);
            case "number", "integer" ->
                constraints.range().body(type.equals("integer")).map(body -> gbnf.rule(type, body));
            case "boolean" ->
                Optional.of(spelling.of(BooleanNode.TRUE, false, false) + " | "
                        + spelling.of(BooleanNode.FALSE, false, false));
            default -> Optional.of(spelling.of(NullNode.instance, false, false));
        };
    }

    private Optional<String> string(Constraints constraints) {
        String character = gbnf.rule("char", CHARACTER);
        int min = constraints.atLeast("minLength");
        int max = constraints.atMost("maxLength");
        Optional<String> shaped = Stream.concat(
                        constraints.all("pattern").stream().map(JsonNode::asText),
                        constraints.all("format").stream()
                                .flatMap(format -> PatternRules.ofFormat(format.asText()).stream()))
                .flatMap(pattern -> PatternRules.body(gbnf, pattern, character).stream())
                .findFirst();
        boolean bare = depth == 1 && !spelling.bareUntil().isEmpty();
        String content = shaped.orElseGet(() -> gbnf.repeat(
                bare ? "[^" + Gbnf.escape(spelling.bareUntil().codePointAt(0)) + "]" : character,
                min,
                Math.max(min, max)));
        return min > max
                ? Optional.empty()
                : Optional.of(gbnf.rule(
                        "string",
                        spelling.string(
                                gbnf, content, shaped.isEmpty() && min == 0 && max == Gbnf.UNBOUNDED, depth == 1)));
    }

    private Optional<String> array(Constraints constraints) {
        int min = constraints.atLeast("minItems");
        int max = constraints.atMost("maxItems");
        int fixed = constraints.schemas().stream()
                .mapToInt(schema -> prefixOf(schema).size())
                .max()
                .orElse(0);
        List<String> items = new ArrayList<>();
        Optional<String> next = ruleFor(itemAt(constraints, 0));
        while (items.size() < Math.min(fixed, max) && next.isPresent()) {
            items.add(next.get());
            next = ruleFor(itemAt(constraints, items.size()));
        }
        return sequence("[", items, next, min, max, "]");
    }

    private static JsonNode prefixOf(JsonNode schema) {
        return schema.path(schema.path("items").isArray() ? "items" : "prefixItems");
    }

    private static List<JsonNode> itemAt(Constraints constraints, int index) {
        return constraints.schemas().stream()
                .map(schema -> index < prefixOf(schema).size()
                        ? prefixOf(schema).path(index)
                        : schema.path(schema.path("items").isArray() ? "additionalItems" : "items"))
                .filter(item -> !item.isMissingNode())
                .toList();
    }

    /** The fixed items, then as many of the other as make from {@code min} to {@code max}. */
    private Optional<String> sequence(
            String open, List<String> fixed, Optional<String> more, int min, int max, String close) {
        if (min > max || (more.isEmpty() && fixed.size() < min)) {
            return Optional.empty();
        }
        List<String> head = fixed.isEmpty() && max > 0 ? more.stream().toList() : fixed;
        String rest = more.map(
                        item -> gbnf.repeat(comma + " " + item, Math.max(0, min - head.size()), max - head.size()))
                .orElse("");
        String content = "(" + String.join(" " + comma + " ", head) + " " + rest + " " + space + ")"
                + (fixed.isEmpty() && min == 0 ? "?" : "");
        return Optional.of(
                Gbnf.literal(open) + " " + (head.isEmpty() ? "" : space + " " + content + " ") + Gbnf.literal(close));
    }

    private Optional<String> object(Constraints constraints) {
        Set<String> required = new LinkedHashSet<>();
        constraints.all("required").forEach(names -> names.forEach(name -> required.add(name.asText())));
        Set<String> names = new LinkedHashSet<>();
        constraints
                .all("properties")
                .forEach(properties -> properties.fieldNames().forEachRemaining(names::add));
        names.addAll(required);
        if (names.isEmpty()) {
            return sequence(
                    "{",
                    List.of(),
                    anyMember(constraints),
                    constraints.atLeast("minProperties"),
                    constraints.atMost("maxProperties"),
                    "}");
        }
        // From the last property back: what may come first from here on, and what may follow another.
        String first = "";
        String following = "";
        for (String name : List.copyOf(names).reversed()) {
            Optional<String> value = ruleFor(propertyNamed(constraints, name));
            boolean needed = required.contains(name);
            if (value.isPresent()) {
                String member = gbnf.rule(name, member(spelling.of(TextNode.valueOf(name), true, false), value.get()));
                first = gbnf.rule("first", member + " " + following + (needed || first.isEmpty() ? "" : " | " + first));
                following = gbnf.rule("more", "(" + comma + " " + member + ")" + (needed ? " " : "? ") + following);
            } else if (needed) {
                return Optional.empty();
            }
        }
        boolean mayBeEmpty = required.isEmpty() && constraints.atLeast("minProperties") == 0;
        return Optional.of(
                "\"{\" " + (first.isEmpty() ? "" : space + " (" + first + " " + space + ")" + (mayBeEmpty ? "?" : ""))
                        + " \"}\"");
    }

    private static List<JsonNode> propertyNamed(Constraints constraints, String name) {
        return constraints.schemas().stream()
                .map(schema -> schema.path("properties").has(name) || schema.has("patternProperties")
                        ? schema.path("properties").path(name)
                        : schema.path("additionalProperties"))
                .filter(property -> !property.isMissingNode())
                .toList();
    }

    /** A member of an object that names no properties. */
    private Optional<String> anyMember(Constraints constraints) {
        List<String> members = new ArrayList<>();
        String character = gbnf.rule("char", CHARACTER);
        for (JsonNode byPattern : constraints.all("patternProperties")) {
            byPattern
                    .properties()
                    .forEach(entry -> ruleFor(List.of(entry.getValue()))
                            .ifPresent(value -> members.add(member(
                                    "\"\\\"\" "
                                            + PatternRules.body(gbnf, entry.getKey(), character)
                                                    .orElse(character + "*") + " \"\\\"\"",
                                    value))));
        }
        if (members.isEmpty()) {
            List<JsonNode> key = Stream.concat(
                            Stream.of(Alternatives.STRING), constraints.all("propertyNames").stream())
                    .toList();
            ruleFor(key)
                    .flatMap(name ->
                            ruleFor(constraints.all("additionalProperties")).map(value -> member(name, value)))
                    .ifPresent(members::add);
        }
        return members.isEmpty() ? Optional.empty() : Optional.of(gbnf.rule("member", String.join(" | ", members)));
    }

    private String member(String key, String value) {
        return key + " \":\" " + space + " " + value;
    }

    static CaravanException invalid(String what) {
        return new CaravanException(Failure.INVALID_REQUEST, "The JSON schema " + what + ".");
    }
}
