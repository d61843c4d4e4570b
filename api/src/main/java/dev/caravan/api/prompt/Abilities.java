package dev.caravan.api.prompt;

import com.fasterxml.jackson.databind.JsonNode;
import dev.caravan.api.chat.Role;
import dev.caravan.api.http.Json;
import dev.caravan.api.jinja.TemplateException;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.IntStream;
import java.util.stream.Stream;

/**
 * What a template can show, found by rendering small conversations and looking for their words in the result.
 *
 * @param laterSystem it shows a later system message where it stands, and all before it as it would without
 * @param systemAfterResult the same, in the middle of a tool loop
 * @param repeatsRoles it takes two user messages in a row
 * @param endOfTurn the marker that closes an assistant's turn; empty if there is none
 */
record Abilities(
        Turn.Shape shape,
        boolean system,
        boolean laterSystem,
        boolean systemAfterResult,
        boolean repeatsRoles,
        boolean tools,
        boolean calls,
        boolean parallelCalls,
        boolean results,
        String endOfTurn) {

    static final List<JsonNode> PROBE_TOOLS = List.of(Renderer.tool("probe", "probeDescription", Json.objectIn("""
{"type": "object", "properties": {"input": {"type": "string", "description": "Any text"}}, "required": []}""")));

    private static final Turn USER = Turn.of(Role.USER, "probeUser");
    private static final Turn SYSTEM = Turn.of(Role.SYSTEM, "probeSystem");
    private static final Turn NOTE = Turn.of(Role.SYSTEM, "probeNote");
    private static final Turn ASSISTANT = Turn.of(Role.ASSISTANT, "probeAnswer");
    private static final Pattern END_OF_TURN = Pattern.compile("probeAnswer\\s*(<[^<>\\s]+>)");

    static Abilities of(Renderer renderer) {
        Probe flat = new Probe(renderer, new Turn.Shape(false, false, false));
        boolean parts = !flat.shows("probeUser", USER)
                && new Probe(renderer, new Turn.Shape(true, false, false)).shows("probeUser", USER);
        Turn one = Turn.of(Role.ASSISTANT, "").withCalls(List.of(call(1)));
        Optional<Probe> calling = IntStream.range(0, 4)
                .mapToObj(choice -> new Probe(renderer, new Turn.Shape(parts, choice % 2 == 1, choice >= 2)))
                // Arguments of the wrong type come out as a Python dict, or as JSON quoted twice.
                .filter(probe -> probe.render(USER, one, result(1)).matches("(?s).*(?<!['\"])\"?probeKey1.*"))
                .filter(probe -> !probe.render(USER, one, result(1)).contains("\\\"probeKey1"))
                .findFirst();
        Probe probe = calling.orElse(new Probe(renderer, new Turn.Shape(parts, false, false)));
        Matcher end = END_OF_TURN.matcher(probe.render(USER, ASSISTANT, USER));
        Turn reasoned = new Turn(Role.ASSISTANT, "", "probeThought", one.calls(), "");
        return new Abilities(
                probe.shape,
                probe.shows("probeSystem", SYSTEM, USER),
                probe.addsNoteAfter("probeAnswer", List.of(USER, ASSISTANT), List.of(USER)),
                probe.addsNoteAfter("probeResult", List.of(USER, reasoned, result(1)), List.of()),
                probe.shows("probeUser", USER, USER),
                probe.shows("probeDescription", USER),
                calling.isPresent(),
                probe.shows("probeKey2", USER, one.withCalls(List.of(call(1), call(2))), result(1), result(2)),
                probe.shows("probeResult", USER, one, result(1)),
                end.find() ? end.group(1) : "");
    }

    private static Turn.Call call(int number) {
        return new Turn.Call(
                "call0000" + number, "probe", Renderer.JSON.createObjectNode().put("probeKey" + number, "value"));
    }

    private static Turn result(int number) {
        return Turn.of(Role.TOOL, "probeResult").withCalls(List.of(call(number)));
    }

    private record Probe(Renderer renderer, Turn.Shape shape) {
        boolean shows(String word, Turn... turns) {
            return render(turns).contains(word);
        }

        /** With a system prompt and without, since some templates take the first system message for that, wherever it is. */
        boolean addsNoteAfter(String word, List<Turn> before, List<Turn> after) {
            return Stream.of(List.<Turn>of(), List.of(SYSTEM)).allMatch(opening -> {
                String without = render(
                        Stream.of(opening, before, after).flatMap(List::stream).toArray(Turn[]::new));
                String with = render(Stream.of(opening, before, List.of(NOTE), after)
                        .flatMap(List::stream)
                        .toArray(Turn[]::new));
                int end = without.indexOf(word);
                return end >= 0 && with.regionMatches(0, without, 0, end) && with.indexOf(NOTE.text()) > end;
            });
        }

        String render(Turn... turns) {
            try {
                return renderer.render(
                        Stream.of(turns).map(turn -> turn.toJson(shape)).toList(), PROBE_TOOLS, true, Map.of());
            } catch (TemplateException refused) {
                return "";
            }
        }
    }
}
