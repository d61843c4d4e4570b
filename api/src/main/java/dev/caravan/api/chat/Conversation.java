package dev.caravan.api.chat;

import java.util.List;

/** What a chat request asks of a model, in no dialect's terms. */
public record Conversation(
        List<Message> messages,
        List<Tool> tools,
        ToolChoice toolChoice,
        boolean parallelCalls,
        ResponseFormat format,
        TemplateVariables variables,
        Ending ending,
        List<Attachment> attachments) {
    public Conversation(
            List<Message> messages,
            List<Tool> tools,
            ToolChoice toolChoice,
            boolean parallelCalls,
            ResponseFormat format,
            TemplateVariables variables,
            Ending ending) {
        this(messages, tools, toolChoice, parallelCalls, format, variables, ending, List.of());
    }

    public Conversation {
        attachments = List.copyOf(attachments);
        messages = List.copyOf(messages);
        tools = List.copyOf(tools);
    }

    public static Conversation of(List<Message> messages) {
        return new Conversation(
                messages, List.of(), ToolChoice.AUTO, true, ResponseFormat.TEXT, TemplateVariables.NONE, Ending.AUTO);
    }

    public Conversation withMessages(List<Message> newMessages) {
        return new Conversation(newMessages, tools, toolChoice, parallelCalls, format, variables, ending, attachments);
    }

    public Conversation withTools(List<Tool> newTools, ToolChoice choice) {
        return new Conversation(messages, newTools, choice, parallelCalls, format, variables, ending, attachments);
    }

    /** @deprecated Give it to the constructor. */
    @Deprecated
    public Conversation withParallelCalls(boolean parallel) {
        return new Conversation(messages, tools, toolChoice, parallel, format, variables, ending, attachments);
    }

    public Conversation withFormat(ResponseFormat newFormat) {
        return new Conversation(messages, tools, toolChoice, parallelCalls, newFormat, variables, ending, attachments);
    }

    public Conversation withVariables(TemplateVariables newVariables) {
        return new Conversation(messages, tools, toolChoice, parallelCalls, format, newVariables, ending, attachments);
    }

    public Conversation withAttachments(List<Attachment> files) {
        return new Conversation(messages, tools, toolChoice, parallelCalls, format, variables, ending, files);
    }

    public Conversation withEnding(Ending newEnding) {
        return new Conversation(messages, tools, toolChoice, parallelCalls, format, variables, newEnding, attachments);
    }

    /** How the prompt ends. */
    public enum Ending {
        /** A final assistant message without calls is continued; after anything else, a new turn opens. */
        AUTO,
        /** A new assistant turn opens, also after an assistant message. */
        NEW_TURN,
        /** The last turn is closed and none opens: {@code add_generation_prompt: false}. */
        CLOSED
    }
}
