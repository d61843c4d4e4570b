package dev.caravan.api.output;

import com.google.common.base.Strings;
import java.util.Optional;

/** The text between two entries of a list, as what ends one, what separates them, and what starts the next. */
record Seam(String end, String separator, String start) {
    /** {@code before} is the text before the first entry, and {@code after} that after the last. */
    static Seam of(String between, String before, String after) {
        int shared = commonPrefix(between, after).length();
        // Markers often begin or end alike, so the cut is looked for at their ends first.
        for (int cut = 0; cut <= shared; cut++) {
            String start = between.substring(cut).stripLeading();
            if ((cut == 0 || ">]".indexOf(between.charAt(cut - 1)) >= 0) && before.endsWith(start)) {
                int spaceEnd = between.length() - start.length();
                int end = Math.min(shared, spaceEnd);
                return new Seam(between.substring(0, end), between.substring(end, spaceEnd), start);
            }
        }
        String rest = between.substring(shared);
        String start = commonSuffix(rest, before);
        return new Seam(between.substring(0, shared), rest.substring(0, rest.length() - start.length()), start);
    }

    static String commonPrefix(String one, String other) {
        return Strings.commonPrefix(one, other);
    }

    static String commonSuffix(String one, String other) {
        return Strings.commonSuffix(one, other);
    }

    /** Empty if either is missing. */
    static Optional<String> between(String text, String first, String second) {
        int start = text.indexOf(first);
        int end = start < 0 ? -1 : text.indexOf(second, start + first.length());
        return end < 0 ? Optional.empty() : Optional.of(text.substring(start + first.length(), end));
    }

    static String after(String text, String word) {
        return text.substring(text.indexOf(word) + word.length());
    }

    static String before(String text, String word) {
        return text.substring(0, text.indexOf(word));
    }

    static String withoutEnd(String text, String end) {
        return text.endsWith(end) ? text.substring(0, text.length() - end.length()) : text;
    }

    static String withoutSpaces(String text) {
        return text.replaceAll("\\s", "");
    }
}
