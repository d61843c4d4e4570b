package dev.caravan.api.http;

import com.fasterxml.jackson.databind.JsonNode;
import dev.caravan.shared.size.Durations;
import java.math.BigDecimal;
import java.time.Duration;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.stream.IntStream;
import org.jspecify.annotations.Nullable;

/** A value in a request, with its path for error messages. Null counts as absent, and a number may be in quotes. */
public record Field(JsonNode json, String path) {
    public Field at(String name) {
        if (isPresent() && !json.isObject()) {
            throw invalid("must be an object");
        }
        return new Field(json.path(name), path.isEmpty() ? name : path + "." + name);
    }

    /** This field, or the other if this is absent. */
    public Field or(Field other) {
        return isPresent() || !other.isPresent() ? this : other;
    }

    public boolean isPresent() {
        return !json.isMissingNode() && !json.isNull();
    }

    public boolean isText() {
        return json.isTextual();
    }

    public Field required() {
        if (!isPresent()) {
            throw invalid("is required");
        }
        return this;
    }

    public String text() {
        if (!required().isText() && !json.isNumber()) {
            throw invalid("must be a string");
        }
        return json.asText();
    }

    public String text(String absent) {
        return isPresent() ? text() : absent;
    }

    public @Nullable String textOrNull() {
        return isPresent() ? text() : null;
    }

    /** One of a fixed set of words, in lower case whatever was sent. */
    public String word(String absent) {
        return text(absent).strip().toLowerCase(Locale.ROOT);
    }

    public boolean flag(boolean absent) {
        String word = json.asText().strip().toLowerCase(Locale.ROOT);
        if (isPresent() && !List.of("true", "false", "1", "0").contains(word)) {
            throw invalid("must be true or false");
        }
        return isPresent() ? word.equals("true") || word.equals("1") : absent;
    }

    public double number(double min, double max) {
        double value = decimal().doubleValue();
        if (value < min || value > max) {
            throw invalid("must be from %s to %s, not %s".formatted(plain(min), plain(max), json.asText()));
        }
        return value;
    }

    /** Null if it is absent or empty. */
    public @Nullable Duration duration() {
        String text = json.isNumber() ? json.asText() : text("");
        return text.isBlank()
                ? null
                : Durations.parse(text)
                        .orElseThrow(() -> invalid("must be a number of seconds, or a time such as \"10m\""));
    }

    public int integer(int min, int max) {
        double value = number(min, max);
        if (value != Math.rint(value)) {
            throw invalid("must be a whole number, not " + json.asText());
        }
        return (int) value;
    }

    public int integer(int min, int max, int absent) {
        return isPresent() ? integer(min, max) : absent;
    }

    public long longInteger() {
        number(-0x1p63, 0x1p64);
        return json.isIntegralNumber()
                ? json.bigIntegerValue().longValue()
                : decimal().longValue();
    }

    /** An array's items; none if it is absent. */
    public List<Field> items() {
        if (isPresent() && !json.isArray()) {
            throw invalid("must be an array");
        }
        return IntStream.range(0, json.size())
                .mapToObj(index -> new Field(json.get(index), path + "[" + index + "]"))
                .toList();
    }

    /** An array's items, or the one value that stands in its place. */
    public List<Field> oneOrMany() {
        return isPresent() && !json.isArray() ? List.of(this) : items();
    }

    /** An object's members, in order; none if it is absent. */
    public Map<String, Field> members() {
        at("");
        Map<String, Field> members = new LinkedHashMap<>();
        json.fieldNames().forEachRemaining(name -> members.put(name, at(name)));
        return members;
    }

    public ApiError invalid(String problem) {
        return ApiError.invalid(
                (path.isEmpty() ? "The request body" : path) + " " + problem + ".", path.isEmpty() ? null : path);
    }

    private BigDecimal decimal() {
        String text = required().json.asText().strip();
        // An exponent of any size would let a few bytes cost minutes.
        if (!text.matches("[+-]?(\\d{1,40}(\\.\\d{0,60})?|\\.\\d{1,60})([eE][+-]?\\d{1,3})?")) {
            throw invalid(
                    text.length() < 40 && isText() ? "must be a number, not \"" + text + "\"" : "must be a number");
        }
        return new BigDecimal(text);
    }

    private static String plain(double bound) {
        return BigDecimal.valueOf(bound).stripTrailingZeros().toPlainString();
    }
}
