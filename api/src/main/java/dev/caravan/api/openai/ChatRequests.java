package dev.caravan.api.openai;

import dev.caravan.api.chat.Conversation;
import dev.caravan.api.chat.Message;
import dev.caravan.api.chat.Role;
import dev.caravan.api.chat.ToolCall;
import dev.caravan.api.dialect.Contents;
import dev.caravan.api.dialect.Parts;
import dev.caravan.api.dialect.ServerCalls;
import dev.caravan.api.generation.GenerationRequest;
import dev.caravan.api.generation.SamplingOptions;
import dev.caravan.api.http.Field;
import java.util.ArrayList;
import java.util.List;
import java.util.Set;
import java.util.stream.Collectors;

/** Reads a Chat Completions request. */
final class ChatRequests {
    private ChatRequests() {}

    static GenerationRequest read(Field body) {
        int logprobs = GenerationRequest.Options.logprobs(body.at("logprobs").flag(false), body.at("top_logprobs"));
        return new GenerationRequest(
                body.at("model").text(""),
                GenerationRequest.Chat.read(body, conversation(body)),
                SamplingOptions.read(body),
                GenerationRequest.Options.read(
                        body,
                        maxTokens(body),
                        body.at("stop"),
                        logprobs,
                        // A custom tool's input is known only once its arguments are whole.
                        body.at("stream").flag(false) && customTools(body).isEmpty()));
    }

    static Set<String> customTools(Field body) {
        return body.at("tools").items().stream()
                .map(tool -> tool.at("custom").at("name"))
                .filter(Field::isPresent)
                .map(Field::text)
                .collect(Collectors.toSet());
    }

    /** The form that came before {@code tools}, with one call at a time. */
    static boolean usesFunctions(Field body) {
        return body.at("tools").items().isEmpty()
                && !body.at("functions").items().isEmpty();
    }

    static Conversation conversation(Field body) {
        Contents contents = new Contents();
        List<Message> messages = new ArrayList<>();
        Parts.atLeastOne(body.at("messages"))
                .forEach(source -> ServerCalls.unfold(source, message(source, contents), messages));
        return new Conversation(
                messages,
                body.at(usesFunctions(body) ? "functions" : "tools").items().stream()
                        .map(Parts::function)
                        .toList(),
                Parts.toolChoice(body.at("tool_choice").or(body.at("function_call"))),
                body.at("parallel_tool_calls").flag(true) && !usesFunctions(body),
                Parts.format(body, body.at("response_format")),
                Parts.variables(body, null, body.at("reasoning_effort").textOrNull()),
                body.at("add_generation_prompt").flag(true)
                                || body.at("continue_final_message")
                                        .or(body.at("continue_from_prefix"))
                                        .flag(false)
                        ? Conversation.Ending.AUTO
                        : Conversation.Ending.CLOSED,
                contents.attachments());
    }

    /** Some clients send -1 for no limit. */
    static int maxTokens(Field body) {
        int limit = body.at("max_completion_tokens").or(body.at("max_tokens")).integer(-1, Integer.MAX_VALUE, -1);
        return limit < 0 ? GenerationRequest.NO_LIMIT : limit;
    }

    private static Message message(Field message, Contents contents) {
        Role role = Parts.role(message.required().at("role"));
        Field content = role == Role.ASSISTANT || role == Role.TOOL
                ? message.at("content")
                : message.at("content").required();
        String callId = message.at("role").word("").equals("tool")
                ? message.at("tool_call_id").text()
                : "";
        Field function = message.at("function_call");
        return new Message(
                role,
                contents.of(content),
                message.at("reasoning_content").or(message.at("reasoning")).text(""),
                function.isPresent()
                        ? List.of(
                                new ToolCall("", function.at("name").text(), Parts.arguments(function.at("arguments"))))
                        : Parts.calls(message.at("tool_calls")),
                callId,
                message.at("name").text(""));
    }
}
