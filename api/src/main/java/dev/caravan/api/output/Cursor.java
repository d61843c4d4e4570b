package dev.caravan.api.output;

import java.util.function.Consumer;
import java.util.function.IntPredicate;

/** A place in the text that has come so far. Reading past its end is not yet a mismatch. */
final class Cursor {
    /** Ends an attempt. It is thrown for nearly every token of a call, so it has no stack trace. */
    static final class Stop extends RuntimeException {
        final boolean needsMore;

        Stop(boolean needsMore) {
            super(null, null, false, false);
            this.needsMore = needsMore;
        }
    }

    final String text;
    final boolean complete;
    int at;

    Cursor(String text, int at, boolean complete) {
        this.text = text;
        this.at = at;
        this.complete = complete;
    }

    static void require(boolean fits) {
        if (!fits) {
            throw new Stop(false);
        }
    }

    char peek() {
        if (at >= text.length()) {
            throw new Stop(!complete);
        }
        return text.charAt(at);
    }

    char next() {
        char c = peek();
        at++;
        return c;
    }

    /** Skips spaces, and says whether the answer has ended. */
    boolean isOver() {
        while (at < text.length() && Character.isWhitespace(text.charAt(at))) {
            at++;
        }
        return complete && at == text.length();
    }

    /** Takes the text, with any spacing, if it comes next. */
    boolean take(String expected) {
        int start = at;
        for (int index = 0; index < expected.length(); index++) {
            char c = expected.charAt(index);
            if (!Character.isWhitespace(c) && (isOver() || next() != c)) {
                at = start;
                return false;
            }
        }
        return true;
    }

    boolean comesNext(String expected) {
        int start = at;
        boolean next = take(expected);
        at = start;
        return next;
    }

    /** Up to {@code limit} characters of a kind, after any spaces. */
    String word(IntPredicate kind, int limit) {
        isOver();
        int start = at;
        while (!(complete && at == text.length()) && kind.test(peek())) {
            require(++at - start <= limit);
        }
        require(at > start);
        return text.substring(start, at);
    }

    /** Takes text up to and including a marker. What is surely before the marker goes to the sink, also before a stop. */
    void until(String marker, Consumer<String> sink) {
        int end = text.indexOf(marker, at);
        sink.accept(text.substring(at, end >= 0 ? end : Math.max(at, text.length() - partialAtEnd(text, marker))));
        if (end < 0) {
            at = text.length();
            throw new Stop(!complete);
        }
        at = end + marker.length();
    }

    static int partialAtEnd(String text, String marker) {
        int length = Math.min(text.length(), marker.length() - 1);
        while (!text.regionMatches(text.length() - length, marker, 0, length)) {
            length--;
        }
        return length;
    }
}
