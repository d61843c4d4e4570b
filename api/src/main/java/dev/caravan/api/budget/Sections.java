package dev.caravan.api.budget;

import java.util.ArrayList;
import java.util.List;

/** Cuts a text into pieces of about a paragraph. Joined, they are the text again. */
public final class Sections {
    static final int MAX_CHARACTERS = 600;
    private static final List<String> BREAKS_BEST_FIRST = List.of("\n\n", "\n", ". ", "。", ", ", " ");

    private Sections() {}

    public static List<String> of(String text) {
        List<String> sections = new ArrayList<>();
        for (int start = 0; start < text.length(); start += sections.getLast().length()) {
            sections.add(
                    text.length() - start <= MAX_CHARACTERS
                            ? text.substring(start)
                            : upToABreak(text.substring(start, start + MAX_CHARACTERS)));
        }
        return sections;
    }

    /** The text's start, not ending in half a character. */
    public static String head(String text, int length) {
        return text.substring(
                0, length > 0 && Character.isHighSurrogate(text.charAt(length - 1)) ? length - 1 : length);
    }

    private static String upToABreak(String window) {
        for (String mark : BREAKS_BEST_FIRST) {
            int at = window.lastIndexOf(mark);
            if (at >= window.length() / 3) {
                return window.substring(0, at + mark.length());
            }
        }
        return head(window, window.length());
    }
}
