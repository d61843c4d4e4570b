package dev.caravan.api.grammar;

import com.fasterxml.jackson.databind.JsonNode;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.generation.Grammar;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import java.util.Set;
import java.util.function.Function;
import java.util.stream.Collectors;
import java.util.stream.IntStream;

/** Builds one grammar in llama.cpp's notation, rule by rule. */
public final class Gbnf {
    /** llama.cpp writes a counted repetition out, and refuses one of 2,000. */
    static final int MAX_COUNT = 1999;

    static final int UNBOUNDED = Integer.MAX_VALUE;
    private static final int MAX_CHARS = 1 << 20;
    private static final int MAX_CHARACTER_SETS = 500;

    private final StringBuilder text = new StringBuilder();
    private final Map<String, String> nameByBody = new HashMap<>();
    private final Map<String, String> characterSets = new HashMap<>();
    private int names;

    /** Adds the rules for JSON that fits a schema, with no space around it, and returns the name of the first. */
    public String schema(JsonNode schema) {
        return new SchemaRules(this, schema).root();
    }

    /**
     * The same for one part of a schema, whose references point into the whole.
     *
     * @deprecated Use {@link #schema(JsonNode, JsonNode, Spelling)}.
     */
    @Deprecated
    public String schema(JsonNode part, JsonNode whole) {
        return new SchemaRules(this, whole).of(part);
    }

    /** The same, for a value in a call that is not JSON. */
    public String schema(JsonNode part, JsonNode whole, Spelling spelling) {
        return new SchemaRules(this, whole, spelling).of(part);
    }

    /** Adds a rule, unless one has that body already, and returns its name. */
    public String rule(String nameHint, String body) {
        return nameByBody.computeIfAbsent(body, absent -> define(reserve(nameHint), body));
    }

    public static String literal(String text) {
        return text.codePoints()
                .mapToObj(c -> c == '"' || c == '\\' || c < ' ' || c > '~' ? escape(c) : Character.toString(c))
                .collect(Collectors.joining("", "\"", "\""));
    }

    /** Any text up to and including the first occurrence of the marker. Each rule stands for so much of it seen. */
    public String textUntil(String marker) {
        int[] characters = marker.codePoints().toArray();
        int[] alphabet = IntStream.of(characters).distinct().toArray();
        List<String> states =
                IntStream.of(characters).mapToObj(c -> reserve("until")).toList();
        for (int seen = 0; seen < characters.length; seen++) {
            List<String> moves = new ArrayList<>();
            StringBuilder special = new StringBuilder();
            for (int c : alphabet) {
                String read = new String(characters, 0, seen) + Character.toString(c);
                int next = seen + 1;
                while (!read.endsWith(new String(characters, 0, next))) {
                    next--;
                }
                if (next > 0) {
                    special.append(escape(c));
                    moves.add(
                            literal(Character.toString(c)) + (next < characters.length ? " " + states.get(next) : ""));
                }
            }
            moves.add("[^" + special + "] " + states.getFirst());
            define(states.get(seen), String.join(" | ", moves));
        }
        return states.isEmpty() ? rule("nothing", literal("")) : states.getFirst();
    }

    /** Any text that holds none of these. Each rule stands for the longest start of one that has just been seen. */
    public String textWithout(Set<String> banned) {
        Map<String, String> states = new LinkedHashMap<>();
        for (String text : banned) {
            for (int end = 0; end < text.length(); end = text.offsetByCodePoints(end, 1)) {
                states.computeIfAbsent(text.substring(0, end), _ -> reserve("without"));
            }
        }
        int[] alphabet =
                banned.stream().flatMapToInt(String::codePoints).distinct().toArray();
        states.forEach((seen, name) -> {
            List<String> moves = new ArrayList<>(List.of(literal("")));
            StringBuilder special = new StringBuilder();
            for (int c : alphabet) {
                String read = seen + Character.toString(c);
                List<String> ends = IntStream.range(0, read.length())
                        .mapToObj(read::substring)
                        .toList();
                Optional<String> next =
                        ends.stream().filter(states::containsKey).findFirst();
                boolean allowed = ends.stream().noneMatch(banned::contains);
                special.append(next.isPresent() || !allowed ? escape(c) : "");
                next.filter(_ -> allowed)
                        .ifPresent(start -> moves.add(literal(Character.toString(c)) + " " + states.get(start)));
            }
            moves.add("[^" + special + "] " + states.get(""));
            define(name, String.join(" | ", moves));
        });
        return Objects.requireNonNull(states.get(""), "No text is banned");
    }

    public Grammar build(String rootBody) {
        checkSize(text.length() + rootBody.length());
        return new Grammar("root ::= " + rootBody + "\n" + text);
    }

    /** A name for a rule that may refer to itself. */
    String reserve(String hint) {
        return hint.substring(0, Math.min(hint.length(), 24)).replaceAll("[^a-zA-Z0-9]", "-") + "-" + ++names + "r";
    }

    String define(String name, String body) {
        checkSize(text.append(name).append(" ::= ").append(body).append('\n').length());
        return name;
    }

    /** A rule of its own, since llama.cpp adds a count to that of any group around it. Larger counts are relaxed. */
    String repeat(String body, int min, int max) {
        String count = "{" + Math.min(min, MAX_COUNT) + "," + (max > MAX_COUNT ? "" : max) + "}";
        return max == 0 ? literal("") : rule("repeat", rule("each", body) + count);
    }

    /** Working out a set means trying every character, so each is done once, and only so many. */
    String characterSet(String set, Function<String, String> spell) {
        if (characterSets.size() > MAX_CHARACTER_SETS) {
            throw SchemaRules.invalid(
                    "is too large: its patterns have more than %d character sets".formatted(MAX_CHARACTER_SETS));
        }
        return characterSets.computeIfAbsent(set, spell);
    }

    static String escape(int c) {
        return (c < 0x100 ? "\\x%02X" : c < 0x10000 ? "\\u%04X" : "\\U%08X").formatted(c);
    }

    static void checkSize(int characters) {
        if (characters > MAX_CHARS) {
            throw new CaravanException(
                    Failure.INVALID_REQUEST, "The schema or grammar is too large: the limit is 1 MiB of grammar.");
        }
    }
}
