package dev.caravan.api.chat;

import java.util.Set;

/** Whether the model must call a tool. */
public sealed interface ToolChoice {
    ToolChoice AUTO = new Auto();
    ToolChoice NONE = new None();
    ToolChoice REQUIRED = new Required();

    static boolean requiresCall(ToolChoice choice) {
        return choice instanceof Required
                || choice instanceof Named
                || (choice instanceof Among among && among.required());
    }

    /** The model decides. */
    record Auto() implements ToolChoice {}

    /** The model answers in text. */
    record None() implements ToolChoice {}

    /** The model calls at least one tool. */
    record Required() implements ToolChoice {}

    /** Only these tools may be called, and a call of any other is not taken for one. */
    record Among(Set<String> names, boolean required) implements ToolChoice {}

    /** The model calls this tool, once. */
    record Named(String name) implements ToolChoice {}
}
