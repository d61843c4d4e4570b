package dev.caravan.api.responses;

import dev.caravan.api.chat.Message;
import dev.caravan.api.chat.Role;
import dev.caravan.api.chat.Tool;
import dev.caravan.api.chat.ToolCall;
import dev.caravan.api.dialect.Contents;
import dev.caravan.api.dialect.CustomTools;
import dev.caravan.api.dialect.Parts;
import dev.caravan.api.dialect.ServerCalls;
import dev.caravan.api.http.Field;
import java.util.ArrayList;
import java.util.List;

/** Turns input items into messages. One assistant turn comes as several items: its reasoning, text and calls. */
final class ResponseItems {
    private final List<Message> messages = new ArrayList<>();

    private final Contents contents;

    private ResponseItems(Contents contents) {
        this.contents = contents;
    }

    static List<Message> toMessages(String instructions, List<Field> items, Contents contents) {
        ResponseItems reader = new ResponseItems(contents);
        if (!instructions.isEmpty()) {
            reader.messages.add(Message.system(instructions));
        }
        items.forEach(reader::add);
        return reader.messages;
    }

    private void add(Field item) {
        String type = item.required().at("type").word("message");
        switch (type) {
            case "message" -> addMessage(Parts.role(item.at("role")), contents.of(item.at("content")));
            case "reasoning" -> {
                String text = item.at("content").oneOrMany().isEmpty()
                        ? OpaqueText.textIn(item.at("encrypted_content"))
                                .orElseGet(() -> Parts.text(item.at("summary")))
                        : Parts.text(item.at("content"));
                if (!text.isEmpty()) {
                    messages.add(Message.assistant("", text, List.of()));
                }
            }
            case "compaction", "compaction_summary" -> messages.add(Message.user(Compaction.textOf(item)));
            case "function_call" -> addCall(item, Parts.arguments(item.at("arguments")));
            case "custom_tool_call" -> addCall(item, CustomTools.argumentsOf(item));
            case "function_call_output", "custom_tool_call_output" ->
                addResult(item.at("call_id").text(), contents.of(item.at("output")));
            case "mcp_approval_request" -> addCall(ServerCallItems.callIn(item));
            case "mcp_approval_response", "mcp_list_tools" -> {}
            case "additional_tools" -> {
                if (messages.stream().anyMatch(message -> message.role() != Role.SYSTEM)) {
                    messages.add(Message.system(foundIn(item)));
                }
            }
            case "tool_search_call" ->
                addCall(new ToolCall(
                        item.at("call_id").text(""), ResponseTools.SEARCH, Parts.arguments(item.at("arguments"))));
            case "tool_search_output" -> addResult(item.at("call_id").text(""), foundIn(item));
            case "mcp_call" ->
                ServerCalls.addEnded(messages, ServerCallItems.callIn(item), ServerCallItems.resultIn(item));

            default -> {
                if (!type.endsWith("_call") && !type.endsWith("_output")) {
                    throw item.at("type").invalid("is %s, which is not an item that this server knows".formatted(type));
                }
            }
        }
    }

    private static String foundIn(Field item) {
        List<Tool> found = ResponseTools.functionsIn(item.at("tools"));
        return found.isEmpty() ? "No tool was found." : Parts.describe(found);
    }

    private void addMessage(Role role, String text) {
        if (role == Role.SYSTEM && messages.size() == 1 && messages.getFirst().role() == Role.SYSTEM) {
            messages.set(0, Message.system(messages.getFirst().text() + "\n\n" + text));
        } else if (role == Role.ASSISTANT
                && endsInAssistantTurn()
                && messages.getLast().text().isEmpty()) {
            messages.add(messages.removeLast().withText(text));
        } else {
            messages.add(new Message(role, text, "", List.of(), "", ""));
        }
    }

    private void addCall(Field item, String arguments) {
        addCall(new ToolCall(
                item.at("call_id").text(),
                ResponseTools.flatName(
                        item.at("namespace").textOrNull(), item.at("name").text()),
                arguments));
    }

    private void addCall(ToolCall call) {
        Message turn = endsInAssistantTurn() ? messages.removeLast() : Message.assistant("");
        messages.add(turn.withCall(call));
    }

    private void addResult(String callId, String text) {
        if (ServerCalls.isIn(messages, callId)) {
            ServerCalls.addEnded(messages, new ToolCall(callId, "", ""), text);
        } else {
            messages.add(Message.toolResult(callId, "", text));
        }
    }

    private boolean endsInAssistantTurn() {
        return !messages.isEmpty() && messages.getLast().role() == Role.ASSISTANT;
    }
}
