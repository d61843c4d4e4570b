package dev.caravan.api.prompt;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.node.JsonNodeFactory;
import com.fasterxml.jackson.databind.node.ObjectNode;
import dev.caravan.shared.generation.Prompt;
import java.security.SecureRandom;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.HashMap;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.Collectors;
import java.util.stream.IntStream;

/**
 * Keeps a control token's spelling in a user's text from becoming that token. Each is swapped for a run of digits that
 * no template changes and no user can guess, and swapped back, as a literal span, once the prompt is rendered.
 */
final class LiteralText {
    private final String nonce =
            new SecureRandom().ints(24, 0, 10).mapToObj(Integer::toString).collect(Collectors.joining());
    private final Pattern standIn = Pattern.compile(nonce + "(\\d{7})");
    private final List<String> tokens;
    private final Map<String, Integer> indexes = new HashMap<>();
    private final Map<Character, List<Integer>> lengthsByFirst;
    /** By the low byte of a character. Every character of every prompt is looked up here. */
    private final boolean[] mayBegin = new boolean[256];

    LiteralText(List<String> controlTokens) {
        this.tokens = controlTokens.stream().filter(token -> !token.isBlank()).toList();
        IntStream.range(0, tokens.size()).forEach(index -> indexes.put(tokens.get(index), index));
        tokens.forEach(token -> mayBegin[token.charAt(0) & 0xff] = true);
        this.lengthsByFirst = tokens.stream()
                .collect(Collectors.groupingBy(
                        token -> token.charAt(0),
                        Collectors.collectingAndThen(
                                Collectors.mapping(String::length, Collectors.toSet()),
                                lengths -> lengths.stream()
                                        .sorted(Comparator.reverseOrder())
                                        .toList())));
    }

    String hide(String text) {
        StringBuilder hidden = new StringBuilder();
        char[] characters = text.toCharArray();
        int copied = 0;
        for (int at = 0; at < characters.length; at++) {
            int index = mayBegin[characters[at] & 0xff] ? tokenAt(text, at) : -1;
            if (index >= 0) {
                hidden.append(text, copied, at).append(nonce).append(String.format(Locale.ROOT, "%07d", index));
                copied = at + tokens.get(index).length();
                at = copied - 1;
            }
        }
        return copied == 0 ? text : hidden.append(text, copied, text.length()).toString();
    }

    JsonNode hide(JsonNode value) {
        JsonNodeFactory json = JsonNodeFactory.instance;
        if (value.isObject()) {
            ObjectNode hidden = json.objectNode();
            value.properties().forEach(entry -> hidden.set(hide(entry.getKey()), hide(entry.getValue())));
            return hidden;
        }
        if (value.isArray()) {
            return json.arrayNode().addAll(value.valueStream().map(this::hide).toList());
        }
        return value.isTextual() ? json.textNode(hide(value.asText())) : value;
    }

    Prompt reveal(String rendered) {
        if (!rendered.contains(nonce)) {
            return new Prompt(rendered, List.of(), true);
        }
        StringBuilder text = new StringBuilder(rendered.length());
        List<Prompt.Span> literals = new ArrayList<>();
        int at = 0;
        for (Matcher found = standIn.matcher(rendered); found.find(); at = found.end()) {
            int start = text.append(rendered, at, found.start()).length();
            literals.add(new Prompt.Span(
                    start,
                    text.append(tokens.get(Integer.parseInt(found.group(1)) % tokens.size()))
                            .length()));
        }
        return new Prompt(text.append(rendered, at, rendered.length()).toString(), literals, true);
    }

    private int tokenAt(String text, int at) {
        for (int length : lengthsByFirst.getOrDefault(text.charAt(at), List.of())) {
            Integer index = at + length <= text.length() ? indexes.get(text.substring(at, at + length)) : null;
            if (index != null) {
                return index;
            }
        }
        return -1;
    }
}
