package dev.caravan.api.http;

import com.fasterxml.jackson.core.JsonFactory;
import com.fasterxml.jackson.core.JsonLocation;
import com.fasterxml.jackson.core.JsonParser;
import com.fasterxml.jackson.core.JsonProcessingException;
import com.fasterxml.jackson.core.JsonToken;
import com.fasterxml.jackson.core.StreamReadConstraints;
import com.fasterxml.jackson.core.exc.StreamConstraintsException;
import com.fasterxml.jackson.databind.DeserializationFeature;
import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import com.fasterxml.jackson.databind.node.ArrayNode;
import com.fasterxml.jackson.databind.node.ObjectNode;
import java.io.IOException;
import java.io.InputStream;
import java.util.Collection;
import org.jspecify.annotations.Nullable;

/** Builds and parses JSON. */
public final class Json {
    private static final int MAX_DEPTH = 128;
    private static final ObjectMapper MAPPER = new ObjectMapper(JsonFactory.builder()
                    .streamReadConstraints(StreamReadConstraints.builder()
                            .maxNestingDepth(MAX_DEPTH)
                            .maxStringLength(Integer.MAX_VALUE)
                            .build())
                    .build())
            .enable(DeserializationFeature.FAIL_ON_TRAILING_TOKENS);

    private Json() {}

    /** Takes each key, then its value: a node, text, a number, a flag, null, or a list or map of those. */
    public static ObjectNode object(@Nullable Object... keysAndValues) {
        ObjectNode object = MAPPER.createObjectNode();
        for (int i = 0; i < keysAndValues.length; i += 2) {
            object.set(String.valueOf(keysAndValues[i]), of(keysAndValues[i + 1]));
        }
        return object;
    }

    public static ArrayNode array() {
        return MAPPER.createArrayNode();
    }

    public static JsonNode of(@Nullable Object value) {
        return switch (value) {
            case null -> MAPPER.nullNode();
            case JsonNode node -> node;
            case String text -> MAPPER.getNodeFactory().textNode(text);
            case Integer number -> MAPPER.getNodeFactory().numberNode(number);
            case Long number -> MAPPER.getNodeFactory().numberNode(number);
            case Collection<?> items ->
                array().addAll(items.stream().map(Json::of).toList());
            default -> MAPPER.valueToTree(value);
        };
    }

    /** Reads UTF-8, UTF-16 or UTF-32, with or without a byte-order mark. */
    public static JsonNode parse(byte[] bytes, String what) {
        try {
            return MAPPER.readTree(bytes);
        } catch (StreamConstraintsException e) {
            throw ApiError.invalid(
                    "%s is nested deeper than %d levels, or holds an overlong number or key."
                            .formatted(what, MAX_DEPTH),
                    null);
        } catch (JsonProcessingException e) {
            JsonLocation at = e.getLocation();
            String cause = e.getOriginalMessage();
            String hint = cause.contains("UTF-8") ? " Save it as UTF-8." : "";
            throw ApiError.invalid(
                    "%s is not valid JSON%s: %s.%s"
                            .formatted(
                                    what,
                                    at == null
                                            ? ""
                                            : " at line %d, column %d".formatted(at.getLineNr(), at.getColumnNr()),
                                    cause,
                                    hint),
                    null);
        } catch (IOException e) {
            throw ApiError.invalid("%s is not text in UTF-8 or UTF-16: %s.".formatted(what, e.getMessage()), null);
        }
    }

    /** The object that some text holds, or an empty one. */
    public static JsonNode objectIn(String text) {
        try {
            JsonNode parsed = MAPPER.readTree(text);
            return parsed.isObject() ? parsed : object();
        } catch (JsonProcessingException e) {
            return object();
        }
    }

    /** Up to that many, or to the first fault, which parsing will name. */
    static long countValues(InputStream text, long most) {
        long count = 0;
        try (JsonParser parser = MAPPER.createParser(text)) {
            for (JsonToken token; count < most && (token = parser.nextToken()) != null; ) {
                count += token.isScalarValue() || token.isStructStart() ? 1 : 0;
            }
            return count;
        } catch (IOException fault) {
            return count;
        }
    }
}
