package dev.caravan.api.grammar;

import com.fasterxml.jackson.databind.JsonNode;

/**
 * How a model writes values in a call, beside JSON, which is always allowed.
 *
 * @param quote stands on both sides of a string, whose keys then have none; empty for Python's way
 * @param bareUntil if not empty, an outermost string has no quotes and ends before this
 */
public record Spelling(boolean onlyJson, String quote, String bareUntil) {
    public static final Spelling JSON = new Spelling(true, "", "");

    /** The ways to write one string, key or other value. */
    String of(JsonNode value, boolean isKey, boolean outermost) {
        String json = Gbnf.literal(value.toString());
        if (onlyJson || !(value.isTextual() || value.isBoolean() || value.isNull())) {
            return json;
        }
        if (value.isTextual() && outermost && !bareUntil.isEmpty()) {
            return Gbnf.literal(value.asText());
        }
        String other = value.isNull()
                ? "None"
                : value.isBoolean()
                        ? (value.asBoolean() ? "True" : "False")
                        : !quote.isEmpty()
                                ? (isKey ? value.asText() : quote + value.asText() + quote)
                                : "'"
                                        + value.asText()
                                                .replace("\\", "\\\\")
                                                .replace("'", "\\'")
                                                .replace("\n", "\\n") + "'";
        return "(" + json + " | " + Gbnf.literal(other) + ")";
    }

    /** {@code content} is a rule for the inside of a JSON string. If {@code free}, any text would do. */
    String string(Gbnf gbnf, String content, boolean free, boolean outermost) {
        String json = "\"\\\"\" " + content + " \"\\\"\"";
        if (onlyJson) {
            return json;
        }
        if (outermost && !bareUntil.isEmpty()) {
            return content;
        }
        if (!quote.isEmpty()) {
            return json + " | " + Gbnf.literal(quote) + " "
                    + (free ? gbnf.textUntil(quote) : content + " " + Gbnf.literal(quote));
        }
        return json + " | \"'\" " + (free ? "([^'\\\\] | \"\\\\\" [^\\x00])*" : content) + " \"'\"";
    }
}
