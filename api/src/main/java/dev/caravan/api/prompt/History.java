package dev.caravan.api.prompt;

import com.fasterxml.jackson.core.JsonProcessingException;
import com.fasterxml.jackson.databind.JsonNode;
import com.google.common.base.Strings;
import dev.caravan.api.chat.Message;
import dev.caravan.api.chat.Role;
import dev.caravan.api.chat.ToolCall;
import dev.caravan.api.output.CallSyntax;
import dev.caravan.api.output.CallWriter;
import java.util.ArrayList;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import java.util.function.Predicate;
import java.util.stream.Stream;

/** Adapts a conversation to what a template can show. The same start always comes out the same, for the prefix cache. */
final class History {
    private final Abilities can;
    private final CallSyntax syntax;
    private final boolean nativeCalls;
    private final LiteralText literals;

    /** With {@code nativeCalls}, the syntax is the template's own. */
    History(Abilities can, CallSyntax syntax, boolean nativeCalls, LiteralText literals) {
        this.can = can;
        this.syntax = syntax;
        this.nativeCalls = nativeCalls;
        this.literals = literals;
    }

    /** The instructions are added to the system prompt. */
    List<Turn> adapt(List<Message> messages, String instructions) {
        List<Turn> turns = merged(resolved(messages), false);
        if (!nativeCalls || !can.systemAfterResult()) {
            turns = withNotesInResults(turns);
        }
        if (!instructions.isEmpty()) {
            turns.add(
                    !turns.isEmpty() && turns.getFirst().role() == Role.SYSTEM ? 1 : 0,
                    Turn.of(Role.SYSTEM, instructions));
        }
        if (nativeCalls && can.calls() && !can.parallelCalls()) {
            turns = oneCallEach(turns);
        }
        List<Turn> shown = new ArrayList<>();
        boolean showsSystem = can.system();
        for (Turn turn : turns) {
            shown.add(showable(turn, showsSystem));
            if (turn.role() != Role.SYSTEM) {
                showsSystem = turn.role() == Role.TOOL ? can.systemAfterResult() : can.laterSystem();
            }
        }
        boolean flattened = !nativeCalls || !can.results() || !can.system();
        List<Turn> adapted = merged(shown, flattened || !can.repeatsRoles());
        return can.repeatsRoles() ? adapted : alternating(adapted);
    }

    /** Gives each call an id that any template takes, and each result its call: by id, else by name, else in order. */
    private List<Turn> resolved(List<Message> messages) {
        record Waiting(ToolCall given, Turn.Call call) {}
        List<Turn> turns = new ArrayList<>();
        List<Waiting> waiting = new ArrayList<>();
        int count = 0;
        for (Message message : messages) {
            List<Turn.Call> calls = new ArrayList<>();
            if (message.role() == Role.TOOL) {
                Optional<Waiting> answered = Stream.<Predicate<ToolCall>>of(
                                call -> !call.id().isEmpty() && call.id().equals(message.callId()),
                                call -> call.name().equals(message.name()),
                                call -> true)
                        .flatMap(matches -> waiting.stream().filter(candidate -> matches.test(candidate.given())))
                        .findFirst();
                answered.ifPresent(waiting::remove);
                answered.ifPresent(found -> calls.add(found.call()));
            } else if (turns.isEmpty()
                    || turns.getLast().role() != Role.ASSISTANT
                    || message.role() != Role.ASSISTANT) {
                waiting.removeIf(unanswered -> message.role() == Role.ASSISTANT);
            }
            for (ToolCall given : message.calls()) {
                String name = literals.hide(given.name());
                String id = syntax.id().isEmpty()
                        ? "call" + Strings.padStart(Integer.toString(count++), 5, '0')
                        : String.format(Locale.ROOT, syntax.id(), name, count++);
                calls.add(new Turn.Call(id, name, literals.hide(argumentsOf(given))));
                waiting.add(new Waiting(given, calls.getLast()));
            }
            turns.add(new Turn(
                    message.role(),
                    literals.hide(message.text()),
                    literals.hide(message.reasoning()),
                    calls,
                    literals.hide(message.name())));
        }
        return turns;
    }

    /** An answer that broke off leaves arguments that are no object, and clients send those back. */
    private static JsonNode argumentsOf(ToolCall call) {
        try {
            JsonNode arguments = Renderer.JSON.readTree(call.arguments());
            if (arguments.isObject()) {
                return arguments;
            }
            if (arguments.isMissingNode() || arguments.isNull()) {
                return Renderer.JSON.createObjectNode();
            }
        } catch (JsonProcessingException broken) {
            // It is shown as it came.
        }
        return Renderer.JSON.createObjectNode().put("arguments", call.arguments());
    }

    /** As a user's turn, such a note would be a new question, and many templates drop the reasoning before the last one. */
    private static List<Turn> withNotesInResults(List<Turn> turns) {
        List<Turn> joined = new ArrayList<>();
        for (Turn turn : turns) {
            boolean joins = turn.role() == Role.SYSTEM
                    && !joined.isEmpty()
                    && joined.getLast().role() == Role.TOOL;
            joined.add(
                    joins
                            ? joined.removeLast()
                                    .followedBy(
                                            Turn.of(Role.TOOL, "<system_note>\n" + turn.text() + "\n</system_note>"))
                            : turn);
        }
        return joined;
    }

    private Turn showable(Turn turn, boolean showsSystem) {
        return switch (turn.role()) {
            case USER -> turn;
            case SYSTEM -> showsSystem ? turn : Turn.of(Role.USER, turn.text());
            case TOOL ->
                nativeCalls && can.results() && !turn.calls().isEmpty()
                        ? turn
                        : Turn.of(Role.USER, "<tool_response>\n" + turn.text() + "\n</tool_response>");
            case ASSISTANT ->
                !turn.makesCalls() || (nativeCalls && can.calls())
                        ? turn
                        : turn.withCalls(List.of())
                                .followedBy(Turn.of(
                                        Role.ASSISTANT,
                                        CallWriter.write(
                                                syntax,
                                                turn.calls().stream()
                                                        .map(call -> Map.entry(call.name(), call.arguments()))
                                                        .toList())));
        };
    }

    private static List<Turn> merged(List<Turn> turns, boolean users) {
        List<Turn> merged = new ArrayList<>();
        for (Turn turn : turns) {
            boolean joins = !merged.isEmpty()
                    && merged.getLast().role() == turn.role()
                    && turn.role() != Role.TOOL
                    && (users || turn.role() != Role.USER);
            merged.add(joins ? merged.removeLast().followedBy(turn) : turn);
        }
        return merged;
    }

    /** Puts each call in a turn of its own, just before its result. */
    private static List<Turn> oneCallEach(List<Turn> turns) {
        List<Turn> split = new ArrayList<>();
        Turn pending = null;
        for (Turn turn : turns) {
            if (turn.role() == Role.TOOL && !turn.calls().isEmpty()) {
                split.add(Objects.requireNonNullElse(pending, Turn.of(Role.ASSISTANT, ""))
                        .withCalls(turn.calls()));
            } else if (pending != null) {
                split.add(pending.withCalls(pending.calls().subList(0, 1)));
            }
            pending = turn.makesCalls() ? turn : null;
            if (pending == null) {
                split.add(turn);
            }
        }
        if (pending != null) {
            split.add(pending.withCalls(pending.calls().subList(0, 1)));
        }
        return split;
    }

    /** Adds the empty turns that a strict template misses. Calls and results count as neither side's turn. */
    private static List<Turn> alternating(List<Turn> turns) {
        List<Turn> filled = new ArrayList<>();
        boolean usersTurn = true;
        for (Turn turn : turns) {
            boolean user = turn.role() == Role.USER;
            if ((user || turn.role() == Role.ASSISTANT) && user != usersTurn) {
                filled.add(Turn.of(user ? Role.ASSISTANT : Role.USER, user ? "…" : ""));
                usersTurn = user;
            }
            if (user || (turn.role() == Role.ASSISTANT && !turn.makesCalls())) {
                usersTurn = !user;
            }
            filled.add(turn);
        }
        return filled;
    }
}
