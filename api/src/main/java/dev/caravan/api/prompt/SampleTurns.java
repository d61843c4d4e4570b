package dev.caravan.api.prompt;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.node.ObjectNode;
import dev.caravan.api.chat.Role;
import dev.caravan.api.jinja.TemplateException;
import dev.caravan.api.output.Samples;
import java.util.List;
import java.util.Map;
import java.util.stream.Stream;

/** Has a template write the turns from which its syntax is derived. */
final class SampleTurns {
    private static final String QUESTION = "ProbeQuestion";

    private final Renderer renderer;
    private final Turn.Shape shape;

    private SampleTurns(Renderer renderer, Turn.Shape shape) {
        this.renderer = renderer;
        this.shape = shape;
    }

    static Samples samplesOf(Renderer renderer, Turn.Shape shape) {
        SampleTurns sampler = new SampleTurns(renderer, shape);
        ObjectNode one = Renderer.JSON.createObjectNode().put(Samples.KEY, Samples.VALUE);
        Turn.Call call = call(one);
        return new Samples(
                sampler.render(List.of()),
                sampler.turn(Samples.ANSWER, ""),
                sampler.turn(Samples.ANSWER, Samples.THOUGHT),
                sampler.turn("", Samples.THOUGHT, call),
                sampler.turn("", "", call),
                sampler.turn("", "", call(one.deepCopy().put(Samples.OTHER_KEY, Samples.OTHER_VALUE))),
                sampler.turn("", "", call(one.deepCopy().put(Samples.KEY, Samples.NUMBER))),
                sampler.turn("", "", call, new Turn.Call(Samples.IDS.getLast(), Samples.OTHER_NAME, one)));
    }

    private static Turn.Call call(JsonNode arguments) {
        return new Turn.Call(Samples.IDS.getFirst(), Samples.NAME, arguments);
    }

    private String turn(String text, String reasoning, Turn.Call... calls) {
        return render(List.of(new Turn(Role.ASSISTANT, text, reasoning, List.of(calls), "")));
    }

    private String render(List<Turn> answer) {
        try {
            String text = renderer.render(
                    Stream.concat(Stream.of(Turn.of(Role.USER, QUESTION)), answer.stream())
                            .map(turn -> turn.toJson(shape))
                            .toList(),
                    Abilities.PROBE_TOOLS,
                    answer.isEmpty(),
                    Map.of());
            return text.contains(QUESTION) ? text.substring(text.lastIndexOf(QUESTION) + QUESTION.length()) : "";
        } catch (TemplateException refused) {
            return "";
        }
    }
}
