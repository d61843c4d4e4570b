package dev.caravan.api.output;

import java.util.List;
import java.util.stream.Collectors;

/**
 * How a family of models marks its thinking.
 *
 * @param sign a text that its templates contain
 * @param after follows {@code close}
 * @param answer comes before the text for the user
 * @param noise markers to drop
 */
public record ReasoningSyntax(String sign, String open, String close, String after, String answer, List<Form> noise) {
    /** Whether its markers count in the middle of an answer, where a tag such as {@code <think>} is only text. */
    boolean marksAnywhere() {
        return !answer.isEmpty() || open.startsWith("<|");
    }

    public String markers() {
        return open
                + close
                + after
                + answer
                + noise.stream().map(Form::fixedText).collect(Collectors.joining());
    }
}
