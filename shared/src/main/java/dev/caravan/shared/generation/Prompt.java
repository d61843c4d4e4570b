package dev.caravan.shared.generation;

import com.google.protobuf.ByteString;
import java.util.List;

/**
 * Text to tokenize.
 *
 * @param literals ascending ranges of {@code text} in which a control token's spelling stays text
 * @param addSpecial whether to add the begin and end tokens that the model asks for; a begin token is never doubled
 */
public record Prompt(String text, List<Span> literals, boolean addSpecial, List<Media> media) {
    public Prompt(String text, List<Span> literals, boolean addSpecial) {
        this(text, literals, addSpecial, List.of());
    }

    /** A picture or a sound, and where in the text it goes. They are in ascending order. */
    public record Media(int offset, ByteString file) {}

    /** A part of the text, with no files and no special tokens added. */
    public Prompt slice(int start, int end) {
        return new Prompt(
                text.substring(start, end),
                literals.stream()
                        .filter(span -> span.start() < end && span.end() > start)
                        .map(span -> new Span(Math.max(span.start(), start) - start, Math.min(span.end(), end) - start))
                        .toList(),
                false);
    }

    public static Prompt of(String text) {
        return new Prompt(text, List.of(), true);
    }

    /** UTF-16 offsets, the end exclusive. */
    public record Span(int start, int end) {}
}
