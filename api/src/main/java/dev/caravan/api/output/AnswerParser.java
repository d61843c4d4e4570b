package dev.caravan.api.output;

import com.fasterxml.jackson.databind.JsonNode;
import dev.caravan.api.chat.Delta;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.regex.Pattern;
import java.util.stream.Stream;

/**
 * Sorts an answer by its model's syntaxes. Text that may begin a marker or a call is held, and read again from its
 * start when more has come, so where the tokens were cut cannot matter.
 */
public final class AnswerParser implements OutputParser {
    /** A call is held until this much of its arguments has come, so that most broken ones can still become text. */
    private static final int STREAM_AFTER = 200;

    private static final List<Form> UNMARKED_CALLS = Stream.of("```json {json:} ```", "``` {json:} ```", "{json:}")
            .map(Form::of)
            .toList();

    /**
     * What to look for.
     *
     * @param tools the schema of each tool's arguments, by name; with none, there are no calls
     * @param thinking the prompt ends inside the reasoning
     * @param continued the prompt ends inside the text
     * @param onlyTheseTools a call of any other is text, even where a marker announces it
     */
    public record Rules(
            CallSyntax calls,
            Map<String, JsonNode> tools,
            int maxCalls,
            ReasoningSyntax reasoning,
            boolean thinking,
            boolean continued,
            boolean onlyTheseTools) {
        public Rules(
                CallSyntax calls,
                Map<String, JsonNode> tools,
                int maxCalls,
                ReasoningSyntax reasoning,
                boolean thinking,
                boolean continued) {
            this(calls, tools, maxCalls, reasoning, thinking, continued, false);
        }

        Rules outsideThinking() {
            return new Rules(calls, tools, maxCalls, reasoning, false, true, onlyTheseTools);
        }
    }

    private static final Pattern FIRST_MARKER = Pattern.compile("(?s)^(.+?[>\\]]).*");

    private final Rules rules;
    private final boolean streamArguments;
    private final List<Form> noise;
    private final String markers;
    private final List<Delta> deltas = new ArrayList<>();
    private String held = "";
    private boolean thinking;
    private boolean textBegun;
    private boolean afterMarker;
    private boolean amongCalls;
    /** What is held is the start of a call. */
    private boolean inCall;

    private boolean brokeOff;
    private int calls;

    /** Of the call under way; -1 until it has been announced. */
    private int argumentsSent = -1;

    public AnswerParser(Rules rules, boolean streamArguments) {
        this.rules = rules;
        this.streamArguments = streamArguments;
        this.thinking = rules.thinking;
        this.afterMarker = thinking && !rules.continued;
        this.textBegun = rules.continued && !thinking;
        CallSyntax syntax = rules.calls;
        this.noise = Stream.concat(
                        rules.reasoning.noise().stream(),
                        rules.tools.isEmpty() ? Stream.empty() : syntax.noise().stream())
                .toList();
        this.markers = rules.reasoning.markers() + (rules.tools.isEmpty() ? "" : syntax.markers());
    }

    @Override
    public List<Delta> feed(String text, boolean control) {
        if (control && !markers.contains(text)) {
            return List.of();
        }
        held += text;
        return advance(false);
    }

    @Override
    public List<Delta> finish() {
        return advance(true);
    }

    @Override
    public List<Delta> finishCut() {
        if (thinking) {
            return readWhole(held.stripTrailing());
        }
        if (inCall && argumentsSent < 0 && !areCalls(held, true)) {
            held = "";
        }
        return finish();
    }

    @Override
    public boolean isThinking() {
        return thinking;
    }

    @Override
    public boolean brokeOff() {
        return brokeOff;
    }

    private List<Delta> readWhole(String reasoning) {
        held = "";
        return reasoning.isEmpty() ? List.of() : List.of(new Delta.Reasoning(reasoning));
    }

    private List<Delta> advance(boolean complete) {
        inCall = false;
        for (boolean moved = true; moved && !held.isEmpty(); ) {
            if (afterMarker) {
                held = held.stripLeading();
                afterMarker = held.isEmpty();
            }
            moved = thinking ? readReasoning(complete) : readText(complete);
        }
        List<Delta> ready = List.copyOf(deltas);
        deltas.clear();
        return ready;
    }

    private boolean readReasoning(boolean complete) {
        String close = rules.reasoning.close();
        int end = held.indexOf(close);
        int call = end >= 0 ? -1 : callEndingTheThought(complete);
        String sure = held.substring(
                        0,
                        end >= 0
                                ? end
                                : Math.min(
                                        call >= 0 ? call : held.length(),
                                        held.length() - (complete ? 0 : Cursor.partialAtEnd(held, close))))
                .stripTrailing();
        if (!sure.isEmpty()) {
            deltas.add(new Delta.Reasoning(sure));
        }
        held = held.substring(end >= 0 ? end + close.length() : sure.length());
        boolean over = end >= 0 || (complete && call >= 0);
        if (over) {
            thinking = false;
            afterMarker = true;
        }
        return over;
    }

    /** Models forget to close their thinking before a call. One that is only drafted there has more thinking after it. */
    private int callEndingTheThought(boolean complete) {
        CallSyntax syntax = rules.calls;
        Form form = syntax.calls().getFirst();
        if (rules.tools.isEmpty() || syntax.isUnmarked(form)) {
            return -1;
        }
        char first = (syntax.open() + form.textAt(0)).stripLeading().charAt(0);
        int at = held.indexOf(first);
        while (at >= 0 && !areCalls(held.substring(at), complete)) {
            at = held.indexOf(first, at + 1);
        }
        return at;
    }

    /** Whether a text is calls and nothing else, or may yet be. */
    private boolean areCalls(String text, boolean complete) {
        AnswerParser trial = new AnswerParser(rules.outsideThinking(), false);
        trial.held = text;
        return trial.advance(complete).stream().noneMatch(delta -> delta instanceof Delta.Text)
                && (!complete || trial.calls > 0);
    }

    private boolean readText(boolean complete) {
        int indent = held.length() - held.stripLeading().length();
        for (int at = 0; at < held.length(); at++) {
            if (Character.isWhitespace(held.charAt(at))) {
                continue;
            }
            boolean atStart = !textBegun && at == indent;
            Cursor in = new Cursor(held, at, complete);
            int place = deltas.size();
            try {
                if (readMarker(in, atStart) || readCall(in, atStart) || readNoise(in, atStart)) {
                    addText(place, held.substring(0, at).stripTrailing());
                    held = held.substring(in.at);
                    afterMarker = true;
                    return true;
                }
            } catch (Cursor.Stop needsMore) {
                held = held.substring(addText(place, held.substring(0, at).stripTrailing()));
                return false;
            }
            amongCalls = false;
        }
        // Spaces are dropped if a marker follows.
        boolean release = complete || (textBegun && rules.tools.isEmpty() && noise.isEmpty());
        held = held.substring(addText(deltas.size(), release ? held : held.stripTrailing()));
        return false;
    }

    private int addText(int place, String text) {
        if (!text.isEmpty()) {
            deltas.add(place, new Delta.Text(text));
            textBegun = true;
        }
        return text.length();
    }

    private boolean readMarker(Cursor in, boolean atStart) {
        ReasoningSyntax reasoning = rules.reasoning;
        boolean channels = reasoning.marksAnywhere();
        if ((atStart || channels) && in.take(reasoning.open())) {
            thinking = true;
            return true;
        }
        if ((atStart || channels) && in.take(reasoning.close())) {
            return true;
        }
        if (amongCalls && !rules.calls.close().isEmpty() && in.take(rules.calls.close())) {
            amongCalls = false;
            return true;
        }
        return false;
    }

    private boolean readNoise(Cursor in, boolean atStart) {
        String answer = rules.reasoning.answer();
        return noise.stream().anyMatch(form -> attempt(in, "", form, false))
                || (atStart && !answer.isEmpty() && in.take(answer));
    }

    private boolean readCall(Cursor in, boolean atStart) {
        if (rules.tools.isEmpty()) {
            return false;
        }
        CallSyntax syntax = rules.calls;
        for (Form form : syntax.calls()) {
            boolean unmarked = syntax.isUnmarked(form);
            if (((amongCalls || syntax.separator().strip().length() > 2)
                            && attempt(in, syntax.separator(), form, unmarked))
                    || (amongCalls && attempt(in, "", form, unmarked))
                    || ((atStart || !unmarked) && attempt(in, syntax.open(), form, unmarked))) {
                amongCalls = true;
                return true;
            }
        }
        return UNMARKED_CALLS.stream()
                .anyMatch(form -> (atStart || !form.textAt(0).isEmpty()) && attempt(in, "", form, true));
    }

    /** Whether the form comes next. A call that has been announced cannot be taken back, so it ends where it broke. */
    private boolean attempt(Cursor in, String opening, Form form, boolean unmarked) {
        int start = in.at;
        String first = (opening + form.textAt(0)).stripLeading();
        if (!first.isEmpty() && first.charAt(0) != in.peek()) {
            return false;
        }
        CallReader reader = new CallReader(in, rules.calls, rules.tools, unmarked || rules.onlyTheseTools);
        try {
            Cursor.require(in.take(opening));
            reader.read(form);
        } catch (Cursor.Stop stop) {
            boolean begun = streamArguments && !reader.name.isEmpty() && reader.arguments.length() >= STREAM_AFTER;
            if (stop.needsMore) {
                inCall = !noise.contains(form)
                        && (!reader.name.isEmpty()
                                || (!unmarked
                                        && in.text.startsWith(
                                                FIRST_MARKER.matcher(first).replaceFirst("$1"), start)));
                if (begun) {
                    send(reader);
                }
                throw stop;
            }
            if (!begun) {
                in.at = start;
                return false;
            }
            brokeOff |= calls < rules.maxCalls
                    && Literals.toJson(reader.arguments.toString()).isEmpty();
        }
        if (!reader.name.isEmpty()) {
            send(reader);
            calls++;
            argumentsSent = -1;
        }
        return true;
    }

    private void send(CallReader reader) {
        if (calls >= rules.maxCalls) {
            return;
        }
        if (argumentsSent < 0) {
            deltas.add(new Delta.CallStart(calls, reader.name));
            argumentsSent = 0;
        }
        if (reader.arguments.length() > argumentsSent) {
            deltas.add(new Delta.Arguments(calls, reader.arguments.substring(argumentsSent)));
            argumentsSent = reader.arguments.length();
        }
    }
}
