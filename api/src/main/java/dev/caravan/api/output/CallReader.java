package dev.caravan.api.output;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.node.MissingNode;
import java.util.Map;

/** One attempt to read a call. When it stops short, it holds the name and the arguments as far as they are certain. */
final class CallReader {
    private static final int MAX_NAME = 256;
    private static final int MAX_SKIPPED = 64;

    private final Cursor in;
    private final CallSyntax syntax;
    private final Map<String, JsonNode> tools;
    private final boolean unmarked;
    final StringBuilder arguments = new StringBuilder();
    String name = "";

    private boolean whole;

    /** A call that no marker announces might be ordinary text, so it has to name a tool that was offered. */
    CallReader(Cursor in, CallSyntax syntax, Map<String, JsonNode> tools, boolean unmarked) {
        this.in = in;
        this.syntax = syntax;
        this.tools = tools;
        this.unmarked = unmarked;
    }

    void read(Form form) {
        for (int index = 0; index < form.parts().size(); index++) {
            String next = form.textAt(index + 1);
            switch (form.parts().get(index).kind()) {
                // A model may end its turn without the closing marker.
                case TEXT -> Cursor.require(in.take(form.textAt(index)) || (whole && in.isOver()));
                case NAME -> named(in.word(c -> Character.isLetterOrDigit(c) || "_-./".indexOf(c) >= 0, MAX_NAME));
                case ARGUMENTS -> {
                    object();
                    whole = true;
                }
                case JSON -> {
                    callObject(true);
                    Cursor.require(!name.isEmpty());
                    arguments.append(arguments.isEmpty() ? "{}" : "");
                    whole = true;
                }
                case PARAMETERS -> {
                    new ParameterReader(in, syntax, tools.getOrDefault(name, MissingNode.getInstance()))
                            .read(next.strip().lines().findFirst().orElseThrow(), arguments);
                    whole = true;
                }
                case KEY, FLAG, VALUE, LITERAL -> throw new IllegalStateException("Only a parameter has such a part");
                case ANY -> {
                    in.until(next, skipped -> Cursor.require(skipped.length() <= MAX_SKIPPED));
                    in.at -= next.length();
                }
            }
        }
    }

    private void named(String tool) {
        Cursor.require(!unmarked || tools.containsKey(tool));
        name = tool;
    }

    private void callObject(boolean outermost) {
        Cursor.require(in.take("{"));
        // Qwen2.5-Coder's template doubles the braces of its example, and the model copies that.
        boolean doubled = in.take("{");
        do {
            StringBuilder value = new StringBuilder();
            Literals reader = new Literals(in, value);
            switch (reader.key()) {
                case "name", "tool_name" -> {
                    reader.value(0);
                    Cursor.require(name.isEmpty() && value.toString().matches("\"[^\"\\\\]+\""));
                    named(value.substring(1, value.length() - 1));
                }
                case "arguments", "parameters" -> object();
                case "function" -> {
                    Cursor.require(outermost);
                    callObject(false);
                }
                case "type", "id", "tool_call_id" -> reader.value(0);
                default -> throw new Cursor.Stop(false);
            }
        } while (in.take(","));
        Cursor.require(in.take("}"));
        if (doubled) {
            var _ = in.take("}");
        }
    }

    private void object() {
        Cursor.require(arguments.isEmpty() && !in.isOver());
        if (in.peek() == '{') {
            new Literals(in, arguments).objectInAnyBraces();
            return;
        }
        // The object in a string, as the Chat Completions API has it.
        StringBuilder quoted = new StringBuilder();
        new Literals(in, quoted).value(0);
        arguments.append(CallWriter.argumentsIn(quoted.toString()).orElseThrow(() -> new Cursor.Stop(false)));
    }
}
