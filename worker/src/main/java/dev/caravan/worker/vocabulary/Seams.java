package dev.caravan.worker.vocabulary;

import java.util.ArrayList;
import java.util.BitSet;
import java.util.HashSet;
import java.util.List;
import java.util.Set;

/**
 * Finds where a text can be cut so that its parts, tokenized apart, give the tokens of the whole. llama.cpp first takes out
 * every special token, the longest first, and tokenizes what lies between them separately. So a control token's start is such
 * a place, unless another special token overlaps it, or it swallows the white space before it.
 */
final class Seams {
    private final Spellings special = new Spellings();
    private final Spellings cutting = new Spellings();

    private static final class Spellings {
        final Set<String> texts = new HashSet<>();
        /** By the low byte of a character. */
        final boolean[] mayBegin = new boolean[256];

        final BitSet lengths = new BitSet();

        void add(String text) {
            texts.add(text);
            mayBegin[text.charAt(0) & 0xff] = true;
            lengths.set(text.length());
        }

        /** The length of the longest that starts there, or 0. */
        int longestAt(String text, int at) {
            if (mayBegin[text.charAt(at) & 0xff]) {
                for (int length = lengths.previousSetBit(text.length() - at);
                        length > 0;
                        length = lengths.previousSetBit(length - 1)) {
                    if (texts.contains(text.substring(at, at + length))) {
                        return length;
                    }
                }
            }
            return 0;
        }
    }

    void addSpecial(String text, boolean isControl, boolean stripsLeft) {
        if (!text.isEmpty()) {
            special.add(text);
            // A token before it may swallow white space to its right.
            if (isControl && !stripsLeft && text.charAt(0) > ' ') {
                cutting.add(text);
            }
        }
    }

    /** Parts of at least that many characters, but for the last. Where each ends depends only on the text near it and before it. */
    List<String> split(String text, int shortest) {
        List<String> parts = new ArrayList<>();
        char[] characters = text.toCharArray();
        int start = 0;
        for (int at = shortest; at < characters.length; at++) {
            int length = cutting.mayBegin[characters[at] & 0xff] ? cutting.longestAt(text, at) : 0;
            if (length > 0 && standsAlone(text, at, at + length)) {
                parts.add(text.substring(start, at));
                start = at;
                at += shortest - 1;
            }
        }
        parts.add(text.substring(start));
        return parts;
    }

    private boolean standsAlone(String text, int start, int end) {
        for (int at = Math.max(0, start - special.lengths.length()); at < end; at++) {
            if (at + special.longestAt(text, at) > (at < start ? start : end)) {
                return false;
            }
        }
        return true;
    }
}
