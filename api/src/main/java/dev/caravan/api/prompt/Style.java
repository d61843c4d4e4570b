package dev.caravan.api.prompt;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.node.ObjectNode;
import com.fasterxml.jackson.databind.node.TextNode;
import dev.caravan.api.chat.Role;
import dev.caravan.api.jinja.TemplateException;
import dev.caravan.api.output.CallSyntax;
import dev.caravan.api.output.ModelSyntax;
import dev.caravan.api.output.ReasoningSyntax;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.generation.Vocabulary;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.HashMap;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.stream.Stream;

/** One template, and what follows from it. */
record Style(String name, String source, Renderer renderer, Abilities can, ModelSyntax syntax) {
    private static final List<String> EFFORTS = List.of("minimal", "low", "medium", "high", "xhigh", "max");
    private static final String EFFORT = "reasoning_effort";

    static Style of(String name, String source, Vocabulary vocabulary) {
        try {
            Renderer renderer = new Renderer(source, vocabulary);
            Abilities can = Abilities.of(renderer);
            return new Style(
                    name, source, renderer, can, ModelSyntax.of(source, SampleTurns.samplesOf(renderer, can.shape())));
        } catch (TemplateException e) {
            throw new CaravanException(
                    Failure.INVALID_REQUEST, "%s does not parse: %s".formatted(name, e.getMessage()), e);
        }
    }

    CallSyntax calls() {
        return syntax.calls();
    }

    ReasoningSyntax reasoning() {
        return syntax.reasoning();
    }

    boolean hasOwnCalls() {
        return syntax.source() != ModelSyntax.Source.FALLBACK;
    }

    boolean hasOwnReasoning() {
        return syntax.ownReasoning().isPresent();
    }

    /** A template may refuse an effort that it has no word for, a history with no question, or a terse schema. Then it is given what it takes. */
    String render(List<Turn> turns, List<JsonNode> tools, boolean openTurn, Map<String, JsonNode> variables) {
        List<TemplateException> refusals = new ArrayList<>();
        for (List<Turn> history : historiesFor(turns)) {
            for (Map<String, JsonNode> tried : withNearestEfforts(variables)) {
                for (boolean spelledOut : List.of(false, true)) {
                    try {
                        return renderer.render(
                                history.stream()
                                        .map(turn -> turn.toJson(can.shape()))
                                        .toList(),
                                spelledOut ? withOpenPartsSpelledOut(tools) : tools,
                                openTurn,
                                tried);
                    } catch (TemplateException e) {
                        refusals.add(e);
                    }
                }
            }
        }
        throw new CaravanException(
                Failure.INVALID_REQUEST,
                "%s failed: %s".formatted(name, refusals.getFirst().getMessage()),
                refusals.getFirst());
    }

    private static List<JsonNode> withOpenPartsSpelledOut(List<JsonNode> tools) {
        List<JsonNode> copies = tools.stream().<JsonNode>map(JsonNode::deepCopy).toList();
        copies.forEach(Style::spellOut);
        return copies;
    }

    private static void spellOut(JsonNode node) {
        node.forEach(Style::spellOut);
        String type = node.path("type").asText();
        if (node instanceof ObjectNode schema && (type.equals("object") || type.equals("array"))) {
            schema.putIfAbsent(type.equals("array") ? "items" : "additionalProperties", schema.objectNode());
        }
    }

    private static List<List<Turn>> historiesFor(List<Turn> turns) {
        if (turns.stream()
                .anyMatch(turn -> turn.role() == Role.USER && !turn.text().startsWith("<tool_response>"))) {
            return List.of(turns);
        }
        List<Turn> filled = new ArrayList<>(turns);
        filled.add(
                (int) turns.stream()
                        .takeWhile(turn -> turn.role() == Role.SYSTEM)
                        .count(),
                Turn.of(Role.USER, ""));
        return List.of(turns, filled);
    }

    /** Of two as near, the one further from the middle. */
    private static List<Map<String, JsonNode>> withNearestEfforts(Map<String, JsonNode> variables) {
        JsonNode given = variables.get(EFFORT);
        if (given == null) {
            return List.of(variables);
        }
        int asked = EFFORTS.indexOf(given.asText().strip().toLowerCase(Locale.ROOT));
        double target = asked + (asked > EFFORTS.indexOf("medium") ? 0.1 : -0.1);
        Map<String, JsonNode> without = new HashMap<>(variables);
        without.remove(EFFORT);
        Stream<Map<String, JsonNode>> nearest = EFFORTS.stream()
                .filter(effort -> asked >= 0 && !effort.equals(given.asText()))
                .sorted(Comparator.comparingDouble(effort -> Math.abs(EFFORTS.indexOf(effort) - target)))
                .map(effort -> {
                    Map<String, JsonNode> changed = new HashMap<>(without);
                    changed.put(EFFORT, TextNode.valueOf(effort));
                    return changed;
                });
        return Stream.concat(Stream.concat(Stream.of(variables), nearest), Stream.of(without))
                .toList();
    }
}
