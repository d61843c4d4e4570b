package dev.caravan.api.openai;

import com.fasterxml.jackson.databind.node.ObjectNode;
import dev.caravan.api.chat.ToolCall;
import dev.caravan.api.dialect.CustomTools;
import dev.caravan.api.dialect.Scores;
import dev.caravan.api.dialect.ServerCalls;
import dev.caravan.api.generation.GenerationEvent;
import dev.caravan.api.generation.Transcript;
import dev.caravan.api.http.Field;
import dev.caravan.api.http.Json;
import dev.caravan.shared.generation.TokenEvent;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import org.jspecify.annotations.Nullable;

/** A chat choice: a message, or a delta of one. */
final class ChatShape implements Choices.Shape {
    private final Set<String> customTools;
    private final boolean functions;
    private int steps;
    private boolean inCustomCall;

    ChatShape(Field request) {
        customTools = ChatRequests.customTools(request);
        functions = ChatRequests.usesFunctions(request);
    }

    @Override
    public String reasonForCalls() {
        return functions ? "function_call" : "tool_calls";
    }

    @Override
    public Optional<ObjectNode> piece(GenerationEvent event, List<TokenEvent.Token> scored) {
        ObjectNode delta = switch (event) {
            case GenerationEvent.Text more -> Json.object("content", more.text());
            case GenerationEvent.Reasoning more -> Json.object("reasoning_content", more.text());
            case GenerationEvent.CallStart call -> {
                inCustomCall = customTools.contains(call.name());
                yield callDelta(call.index(), call(new ToolCall(call.id(), call.name(), "")));
            }
            case GenerationEvent.Arguments more ->
                callDelta(
                        more.index(),
                        inCustomCall
                                ? Json.object("custom", Json.object("input", CustomTools.inputIn(more.text())))
                                : Json.object("function", Json.object("arguments", more.text())));
            case GenerationEvent.ServerCall step -> ServerCalls.delta(step, steps++);
            case GenerationEvent.Finished _ -> Json.object();
            case GenerationEvent.Started _, GenerationEvent.Progress _, GenerationEvent.Scored _ -> null;
        };
        return delta == null
                ? Optional.empty()
                : Optional.of(Json.object("delta", delta, "logprobs", logprobs(scored)));
    }

    /** Not in a chunk of its own before the prompt is read: benches take the first chunk for the first token. */
    @Override
    public ObjectNode opening(ObjectNode piece) {
        return piece.set(
                "delta", Json.object("role", "assistant", "content", "").setAll(piece.withObjectProperty("delta")));
    }

    @Override
    public ObjectNode whole(Transcript answer) {
        ObjectNode message = Json.object(
                "role",
                "assistant",
                "content",
                answer.text().isEmpty() && !answer.calls().isEmpty() ? null : answer.text(),
                "refusal",
                null);
        if (!answer.reasoning().isEmpty()) {
            message.put("reasoning_content", answer.reasoning());
        }
        if (functions && !answer.calls().isEmpty()) {
            message.set("function_call", call(answer.calls().getFirst()).get("function"));
        } else if (!answer.calls().isEmpty()) {
            message.set(
                    "tool_calls",
                    Json.of(answer.calls().stream().map(this::call).toList()));
        }
        return Json.object(
                "message", ServerCalls.addTo(message, answer.serverCalls()), "logprobs", logprobs(answer.scored()));
    }

    private ObjectNode callDelta(int index, ObjectNode call) {
        return functions
                ? Json.object("function_call", call.get("function"))
                : Json.object("tool_calls", List.of(call.put("index", index)));
    }

    private ObjectNode call(ToolCall call) {
        if (customTools.contains(call.name())) {
            return Json.object(
                    "id",
                    call.id(),
                    "type",
                    "custom",
                    "custom",
                    Json.object("name", call.name(), "input", CustomTools.inputIn(call.arguments())));
        }
        return Json.object(
                "id",
                call.id(),
                "type",
                "function",
                "function",
                Json.object("name", call.name(), "arguments", call.arguments()));
    }

    private static @Nullable ObjectNode logprobs(List<TokenEvent.Token> scored) {
        return scored.isEmpty() ? null : Json.object("content", Scores.of(scored), "refusal", null);
    }
}
