package dev.caravan.api.output;

import com.fasterxml.jackson.databind.JsonNode;
import java.util.Set;
import java.util.function.Consumer;
import java.util.function.UnaryOperator;

/** Reads a call's arguments where each is written by itself, and writes them as JSON as far as they are certain. */
final class ParameterReader {
    private static final int MAX_KEY = 256;
    private static final int MAX_DEPTH = 32;

    private final Cursor in;
    private final CallSyntax syntax;
    private final Form form;
    private final JsonNode document;

    /** The parameters of a call or of a nested value, and what ends them. */
    private record Level(JsonNode schema, String end, boolean isList, int depth) {}

    ParameterReader(Cursor in, CallSyntax syntax, JsonNode document) {
        this.in = in;
        this.syntax = syntax;
        this.form = syntax.parameter();
        this.document = document;
    }

    /** Reads up to the text that ends the call. */
    void read(String end, StringBuilder out) {
        read(new Level(document, end, false, 0), out);
    }

    private void read(Level level, StringBuilder out) {
        Cursor.require(level.depth < MAX_DEPTH);
        int empty = out.append(level.isList ? '[' : '{').length();
        for (boolean first = true; !in.comesNext(level.end); first = false) {
            if (first || (in.take(syntax.parameterSeparator()) && !in.comesNext(level.end))) {
                readOne(level, out.length() > empty ? "," : "", out);
            } else {
                Cursor.require(in.comesNext(level.end));
            }
        }
        out.append(level.isList ? ']' : '}');
    }

    private void readOne(Level level, String comma, StringBuilder out) {
        String key = "";
        String flag = "";
        for (int index = 0; index < form.parts().size(); index++) {
            String lead = comma + (level.isList ? "" : '"' + Literals.escaped(key) + "\":");
            switch (form.parts().get(index).kind()) {
                case KEY -> key = key(form.textAt(index + 1));
                case FLAG -> flag = in.word(Character::isLetter, MAX_KEY);
                case LITERAL -> new Literals(in, out.append(lead)).value(0);
                case VALUE -> {
                    value(level, index, key, flag.matches("true|string"), lead, out);
                    return;
                }
                default ->
                    Cursor.require(in.take(form.textAt(index))
                            || (isAssignment(form.textAt(index)) && (in.take("=") || in.take(":"))));
            }
        }
    }

    private static boolean isAssignment(String text) {
        return text.equals(":") || text.equals("=");
    }

    private String key(String next) {
        String stops = "\n<>{}()" + (isAssignment(next) ? ":=" : next.substring(0, 1));
        return in.word(c -> stops.indexOf(c) < 0, MAX_KEY).strip();
    }

    private void value(Level level, int index, String key, boolean flaggedText, String lead, StringBuilder out) {
        JsonNode schema = level.isList
                ? Parameters.find(level.schema, document, "items")
                : Parameters.find(level.schema, document, "properties").path(key);
        String closing = form.after(index, key).strip();
        Set<String> types = Parameters.typesOf(schema, document);
        if (form.nests() && holdsOthers(closing, types)) {
            boolean isList = types.contains("array")
                    || (!types.contains("object")
                            && in.comesNext(form.textAt(0) + CallSyntax.LIST_KEY + form.textAt(2)));
            read(new Level(schema, closing, isList, level.depth + 1), out.append(lead));
            Cursor.require(in.take(closing));
            return;
        }
        if (syntax.quote().equals(CallSyntax.CDATA) && in.take(CallSyntax.CDATA)) {
            out.append(lead).append('"');
            in.until("]]>", text -> out.append(Literals.escaped(text)));
            out.append('"');
            Cursor.require(in.take(closing));
            return;
        }
        boolean onOwnLines = form.textAt(index - 1).endsWith("\n");
        if (onOwnLines && in.peek() == '\n') {
            in.at++;
        }
        UnaryOperator<String> trimmed =
                text -> onOwnLines && text.endsWith("\n") ? text.substring(0, text.length() - 1) : text;
        if (flaggedText || types.equals(Set.of("string"))) {
            out.append(lead).append('"');
            text(level, closing, text -> out.append(Literals.escaped(trimmed.apply(text))));
            out.append('"');
        } else {
            StringBuilder text = new StringBuilder();
            text(level, closing, text::append);
            Parameters.toJson(trimmed.apply(text.toString()), schema, document)
                    .ifPresent(json -> out.append(lead).append(json));
        }
    }

    private boolean holdsOthers(String closing, Set<String> types) {
        return in.comesNext(closing)
                ? types.contains("array") || types.contains("object")
                : in.comesNext(form.textAt(0));
    }

    /**
     * A closing marker ends the value only if the call goes on properly after it. A model may also leave it out, and go on
     * with another of the tool's parameters or with the call's end. What is surely the value goes to the sink, also before a stop.
     */
    private void text(Level level, String closing, Consumer<String> sink) {
        String opening = form.textAt(0).strip();
        int start = in.at;
        int at = start;
        try {
            for (; ; at++) {
                in.at = at;
                char next = in.peek();
                if (next == closing.charAt(0)
                        && in.take(closing)
                        && (in.isOver()
                                || in.comesNext(level.end)
                                || in.comesNext(syntax.parameterSeparator() + opening))) {
                    return;
                }
                in.at = at;
                if ((next == level.end.charAt(0) && endsCall(level))
                        || (!opening.isEmpty() && next == opening.charAt(0) && startsAnother(level, opening))) {
                    in.at = at;
                    return;
                }
            }
        } finally {
            sink.accept(in.text.substring(start, at));
        }
    }

    /** Only where nothing but markup follows, since code may well mention the marker. */
    private boolean endsCall(Level level) {
        int start = in.at;
        boolean ends = level.end.length() > 1 && in.take(level.end) && (in.isOver() || "<[]".indexOf(in.peek()) >= 0);
        in.at = start;
        return ends;
    }

    private boolean startsAnother(Level level, String opening) {
        return in.take(opening)
                && Parameters.find(level.schema, document, "properties")
                        .propertyStream()
                        .anyMatch(property -> in.comesNext(property.getKey() + form.textAt(2)));
    }
}
