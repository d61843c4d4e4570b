package dev.caravan.api.output;

import com.fasterxml.jackson.core.io.JsonStringEncoder;
import java.util.HexFormat;
import java.util.Optional;
import java.util.regex.Pattern;

/** Reads a value as JSON, Python or Gemma writes it, and writes compact JSON as far as it has read. */
final class Literals {
    private static final int MAX_DEPTH = 128;
    private static final int MAX_WORD = 400;
    private static final String GEMMA_QUOTE = "<|\"|>";
    private static final Pattern NUMBER = Pattern.compile("-?(0|[1-9]\\d*)(\\.\\d+)?([eE][-+]?\\d+)?");

    private final Cursor in;
    private final StringBuilder out;

    Literals(Cursor in, StringBuilder out) {
        this.in = in;
        this.out = out;
    }

    /** Empty unless the whole text is one value. */
    static Optional<String> toJson(String text) {
        Cursor in = new Cursor(text, 0, true);
        StringBuilder json = new StringBuilder();
        try {
            new Literals(in, json).value(0);
            return in.isOver() ? Optional.of(json.toString()) : Optional.empty();
        } catch (Cursor.Stop notAValue) {
            return Optional.empty();
        }
    }

    static String escaped(String text) {
        return new String(JsonStringEncoder.getInstance().quoteAsString(text));
    }

    void value(int depth) {
        Cursor.require(depth < MAX_DEPTH);
        if (in.take("{")) {
            members(depth);
        } else if (in.take("[")) {
            items('[', ']', () -> value(depth + 1));
        } else if (!string()) {
            String word = in.word(c -> Character.isLetterOrDigit(c) || "+-.".indexOf(c) >= 0, MAX_WORD);
            out.append(
                    switch (word) {
                        case "true", "True" -> "true";
                        case "false", "False" -> "false";
                        case "null", "None" -> "null";
                        default -> {
                            Cursor.require(NUMBER.matcher(word).matches());
                            yield word;
                        }
                    });
        }
    }

    /** An object whose braces may be doubled. */
    void objectInAnyBraces() {
        Cursor.require(in.take("{"));
        boolean doubled = in.take("{");
        members(0);
        Cursor.require(!doubled || in.take("}"));
    }

    private void members(int depth) {
        items('{', '}', () -> {
            out.append('"').append(key()).append("\":");
            value(depth + 1);
        });
    }

    /** Reads a key and its colon, and gives the key as it stands between JSON's quotes. */
    String key() {
        StringBuilder quoted = new StringBuilder();
        String key = new Literals(in, quoted).string()
                ? quoted.substring(1, quoted.length() - 1)
                : escaped(in.word(c -> ":={}[],\n".indexOf(c) < 0, MAX_WORD).strip());
        Cursor.require(in.take(":") || in.take("="));
        return key;
    }

    private void items(char open, char close, Runnable item) {
        out.append(open);
        for (boolean first = true; !in.take(String.valueOf(close)); first = false) {
            Cursor.require(first || in.take(","));
            if (!first && in.take(String.valueOf(close))) {
                break;
            }
            out.append(first ? "" : ",");
            item.run();
        }
        out.append(close);
    }

    private boolean string() {
        if (in.take(GEMMA_QUOTE)) {
            out.append('"');
            in.until(GEMMA_QUOTE, text -> out.append(escaped(text)));
        } else if (in.take("\"") || in.take("'")) {
            char quote = in.text.charAt(in.at - 1);
            out.append('"');
            for (char c; (c = in.next()) != quote || (c == '\'' && isInsideAWord()); ) {
                if (c == '\\') {
                    escape();
                } else if (c == '"' || c < ' ') {
                    out.append(escaped(String.valueOf(c)));
                } else {
                    out.append(c);
                }
            }
        } else {
            return false;
        }
        out.append('"');
        return true;
    }

    /** Some templates teach a model to leave an apostrophe unescaped. */
    private boolean isInsideAWord() {
        return !(in.complete && in.at == in.text.length()) && Character.isLetter(in.peek());
    }

    private void escape() {
        char c = in.next();
        if (c == 'u') {
            String digits = new String(new char[] {in.next(), in.next(), in.next(), in.next()});
            Cursor.require(digits.chars().allMatch(HexFormat::isHexDigit));
            out.append("\\u").append(digits);
        } else if ("\"\\/bfnrt".indexOf(c) >= 0) {
            out.append('\\').append(c);
        } else {
            // As in Python, a backslash that escapes nothing stays.
            out.append(c == '\'' ? "'" : escaped("\\" + c));
        }
    }
}
