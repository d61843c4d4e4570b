package dev.caravan.api.prompt;

import com.google.protobuf.ByteString;
import dev.caravan.shared.generation.Prompt;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.regex.MatchResult;
import java.util.regex.Pattern;

/** Puts a prompt together from parts. */
public final class PromptText {
    private static final Pattern SLOT = Pattern.compile("\\{(\\w+)}");

    private final StringBuilder text = new StringBuilder();
    private final List<Prompt.Span> literals = new ArrayList<>();
    private final List<Prompt.Media> media = new ArrayList<>();

    /** Fills each {@code {name}} with a user's text, which stays text. */
    public static Prompt fill(String template, Map<String, String> values, boolean addSpecial) {
        PromptText prompt = new PromptText();
        int at = 0;
        for (MatchResult slot : SLOT.matcher(template).results().toList()) {
            String value = values.get(slot.group(1));
            if (value != null) {
                prompt.add(Prompt.of(template.substring(at, slot.start())))
                        .add(new Prompt(value, List.of(new Prompt.Span(0, value.length())), false));
                at = slot.end();
            }
        }
        return prompt.add(Prompt.of(template.substring(at))).build(addSpecial);
    }

    public PromptText add(Prompt part) {
        part.literals()
                .forEach(span ->
                        literals.add(new Prompt.Span(text.length() + span.start(), text.length() + span.end())));
        text.append(part.text());
        return this;
    }

    public void addFile(ByteString file) {
        media.add(new Prompt.Media(text.length(), file));
    }

    public Prompt build(boolean addSpecial) {
        return new Prompt(text.toString(), literals, addSpecial, media);
    }
}
