package dev.caravan.api.output;

import com.fasterxml.jackson.annotation.JsonCreator;
import java.util.ArrayList;
import java.util.List;
import java.util.Locale;
import java.util.Objects;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.Collectors;

/** Fixed text with slots, such as <code>[TOOL_CALLS]{name}[ARGS]{arguments}</code>. A parser takes any spacing. */
public record Form(List<Part> parts) {
    private static final Pattern SLOT =
            Pattern.compile("\\{(name|arguments|parameters|key|value|literal|flag|json|any)(?::([^}]*))?}");

    enum Kind {
        TEXT,
        NAME,
        /** A JSON object. */
        ARGUMENTS,
        /** A JSON object with the name and the arguments, under the two keys that the part's text gives. */
        JSON,
        PARAMETERS,
        KEY,
        /** A string as it stands, or any other value as JSON. */
        VALUE,
        /** A value as JSON or Python writes it. */
        LITERAL,
        /** Whether the value is a string: "true" or "false", or else the type's name if the part's text is "string". */
        FLAG,
        /** A few characters that do not matter; the part's text is what to write. */
        ANY
    }

    record Part(Kind kind, String text) {}

    /** Jackson makes an absent form with this. */
    Form() {
        this(List.of());
    }

    @JsonCreator(mode = JsonCreator.Mode.DELEGATING)
    static Form of(String form) {
        List<Part> parts = new ArrayList<>();
        int at = 0;
        for (Matcher slot = SLOT.matcher(form); slot.find(); at = slot.end()) {
            parts.add(new Part(Kind.TEXT, form.substring(at, slot.start())));
            parts.add(new Part(
                    Kind.valueOf(slot.group(1).toUpperCase(Locale.ROOT)),
                    Objects.requireNonNullElse(slot.group(2), "")));
        }
        parts.add(new Part(Kind.TEXT, form.substring(at)));
        return new Form(parts.stream()
                .filter(part -> part.kind != Kind.TEXT || !part.text.isEmpty())
                .toList());
    }

    /** The fixed text beside a slot; empty if there is none. */
    String textAt(int index) {
        return index >= 0 && index < parts.size() && parts.get(index).kind == Kind.TEXT ? parts.get(index).text : "";
    }

    /** What follows a part, for one key. */
    String after(int index, String key) {
        return parts.stream()
                .skip(index + 1L)
                .map(part -> part.kind == Kind.KEY ? key : part.text)
                .collect(Collectors.joining());
    }

    /** A parameter that is closed by its own key can hold others. */
    boolean nests() {
        return parts.stream().filter(part -> part.kind == Kind.KEY).count() > 1;
    }

    String fixedText() {
        return parts.stream().map(Part::text).collect(Collectors.joining());
    }
}
