package dev.caravan.api.openai;

import java.util.Locale;
import java.util.Objects;
import java.util.function.Consumer;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/** Joins what a model writes for each part of a recording, without the preamble that some models begin with. */
final class SpokenText {
    /** As Qwen3-ASR writes it. It names the language None if it hears no speech. */
    private static final Pattern PREAMBLE = Pattern.compile("\\s*(?:language ([\\p{L} ,]{1,32}))?<asr_text>");

    private final Consumer<String> onText;
    private final StringBuilder text = new StringBuilder();
    private String held = "";
    private boolean inPreamble = true;
    private boolean partBegun;
    private String language = "";

    SpokenText(Consumer<String> onText) {
        this.onText = onText;
    }

    @SuppressWarnings("JdkObsolete") // The text is a stream, which is what hitEnd is for.
    void add(String more) {
        held += more;
        if (inPreamble) {
            Matcher preamble = PREAMBLE.matcher(held);
            if (preamble.lookingAt()) {
                String named = Objects.requireNonNullElse(preamble.group(1), "")
                        .strip()
                        .toLowerCase(Locale.ROOT);
                language = language.isEmpty() && !named.equals("none") ? named : language;
                held = held.substring(preamble.end());
            } else if (preamble.hitEnd()) {
                return;
            }
            inPreamble = false;
        }
        release();
    }

    void endPart() {
        release();
        held = "";
        inPreamble = true;
        partBegun = false;
    }

    String text() {
        return text.toString();
    }

    /** The first that the model named, or empty. */
    String language() {
        return language;
    }

    /** Spaces at the end wait for what follows, since a part ends without them. */
    private void release() {
        String sure = held.stripTrailing();
        held = held.substring(sure.length());
        if (!sure.isEmpty()) {
            String piece = partBegun ? sure : (text.isEmpty() ? "" : " ") + sure.stripLeading();
            partBegun = true;
            text.append(piece);
            onText.accept(piece);
        }
    }
}
