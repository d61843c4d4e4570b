package dev.caravan.api.anthropic;

import dev.caravan.api.chat.Conversation;
import dev.caravan.api.chat.Message;
import dev.caravan.api.chat.Role;
import dev.caravan.api.chat.Tool;
import dev.caravan.api.chat.ToolCall;
import dev.caravan.api.dialect.Contents;
import dev.caravan.api.dialect.Parts;
import dev.caravan.api.dialect.ServerCalls;
import dev.caravan.api.generation.GenerationRequest;
import dev.caravan.api.generation.SamplingOptions;
import dev.caravan.api.http.Field;
import dev.caravan.shared.generation.TokenRequest;
import java.util.ArrayList;
import java.util.List;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/** Reads a Claude Messages request. */
final class MessagesRequests {
    /** Claude Code starts the system prompt with this, changed for each request, which would defeat the prefix cache. */
    private static final String BILLING_HEADER = "(?m)\\Ax-anthropic-billing-header:.*\\R*";

    private MessagesRequests() {}

    static GenerationRequest read(Field body) {
        int maxTokens = body.at("max_tokens").integer(0, Integer.MAX_VALUE, GenerationRequest.NO_LIMIT);
        GenerationRequest.Options options = GenerationRequest.Options.read(
                body,
                maxTokens,
                body.at("stop_sequences"),
                TokenRequest.NO_LOGPROBS,
                body.at("stream").flag(false));
        return new GenerationRequest(
                body.at("model").text(""),
                GenerationRequest.Chat.read(body, conversation(body)),
                SamplingOptions.read(body),
                mayThink(body) ? options : options.withoutThinking());
    }

    /** Unseen, if it is asked for only in the fields that every dialect takes. */
    private static boolean mayThink(Field body) {
        Field variables = body.at("chat_template_kwargs");
        return body.at("enable_thinking").flag(wantsThinking(body))
                || Stream.of("enable_thinking", "thinking")
                        .anyMatch(name -> variables.at(name).json().asBoolean());
    }

    static boolean wantsThinking(Field body) {
        return !body.at("thinking").at("type").word("disabled").equals("disabled");
    }

    static Conversation conversation(Field body) {
        List<Message> messages = new ArrayList<>();
        List<Tool> tools = toolsIn(body.at("tools").items());
        Contents contents = new Contents(tools);
        String system = body.at("system").oneOrMany().stream()
                .map(block -> Parts.text(block).replaceFirst(BILLING_HEADER, ""))
                .filter(text -> !text.isEmpty())
                .collect(Collectors.joining("\n"));
        if (!system.isEmpty()) {
            messages.add(Message.system(system));
        }
        Parts.atLeastOne(body.at("messages")).forEach(message -> addTurn(message.required(), messages, contents));
        Field choice = body.at("tool_choice");
        Field config = body.at("output_config");
        return new Conversation(
                messages,
                tools,
                Parts.toolChoice(choice),
                !(choice.json().isObject()
                        && choice.at("disable_parallel_tool_use").flag(false)),
                Parts.format(body, config.at("format").or(body.at("output_format"))),
                Parts.variables(body, mayThink(body), config.at("effort").textOrNull()),
                Conversation.Ending.AUTO,
                contents.attachments());
    }

    /** Tools that Anthropic's servers run have a type of their own and no schema. If their search is one, nothing here would find a deferred tool. */
    private static List<Tool> toolsIn(List<Field> given) {
        boolean clientSearches =
                given.stream().noneMatch(tool -> tool.at("type").word("").startsWith("tool_search"));
        return given.stream()
                .filter(tool -> tool.at("type").word("custom").equals("custom"))
                .map(tool -> Parts.function(tool)
                        .deferredIf(clientSearches && tool.at("defer_loading").flag(false)))
                .toList();
    }

    /** Tool results become messages of their own: in a user turn before its text, and in an assistant turn between its rounds. */
    private static void addTurn(Field message, List<Message> messages, Contents contents) {
        Role role = Parts.role(message.at("role"));
        List<String> texts = new ArrayList<>();
        StringBuilder reasoning = new StringBuilder();
        List<ToolCall> calls = new ArrayList<>();
        Runnable flush = () -> {
            messages.add(new Message(role, Contents.join(texts), reasoning.toString(), calls, "", ""));
            texts.clear();
            reasoning.setLength(0);
            calls.clear();
        };
        boolean hadResults = false;
        for (Field block : message.at("content").required().oneOrMany()) {
            switch (block.json().isObject() ? block.at("type").word("text") : "text") {
                case "thinking" -> reasoning.append(block.at("thinking").text(""));
                case "redacted_thinking", "server_tool_use", "web_search_tool_result" -> {}
                case "tool_use" -> calls.add(callIn(block));
                case "mcp_tool_use" -> {
                    // A call that waited for approval is announced again when it runs.
                    if (!ServerCalls.isIn(messages, block.at("id").text())) {
                        calls.add(callIn(block));
                    }
                }
                case "tool_result" -> {
                    hadResults = true;
                    messages.add(Message.toolResult(
                            block.at("tool_use_id").text(),
                            "",
                            (block.at("is_error").flag(false) ? "Error: " : "") + contents.of(block.at("content"))));
                }
                case "mcp_tool_result" -> {
                    hadResults = true;
                    if (!calls.isEmpty()) {
                        flush.run();
                    }
                    ServerCalls.addEnded(
                            messages,
                            new ToolCall(block.at("tool_use_id").text(), "", ""),
                            contents.of(block.at("content")));
                }
                default -> texts.add(contents.of(block));
            }
        }
        if (!texts.isEmpty() || !calls.isEmpty() || !hadResults) {
            flush.run();
        }
    }

    private static ToolCall callIn(Field block) {
        return new ToolCall(block.at("id").text(), block.at("name").text(), Parts.arguments(block.at("input")));
    }
}
