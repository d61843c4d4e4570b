package dev.caravan.api.output;

import com.fasterxml.jackson.databind.node.JsonNodeFactory;
import java.util.Collections;
import java.util.List;
import java.util.Map;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/**
 * How a family of models writes tool calls. The parser, the grammar and the writer all follow it. What is unused is empty.
 *
 * @param signs texts that its templates all contain
 * @param open comes before the first call, as {@code close} comes after the last
 * @param calls {@link Form}s of one call: the proper one, then slips that are understood too
 * @param parameter the {@link Form} of each of {@code {parameters}}
 * @param quote stands on both sides of a string, in place of JSON's
 * @param id a format for the ids in a history, given the name and the number of the call
 * @param single a turn holds one call at most
 * @param noise markers to drop
 */
public record CallSyntax(
        String name,
        List<String> signs,
        String open,
        List<Form> calls,
        String separator,
        String close,
        Form parameter,
        String parameterSeparator,
        String quote,
        String id,
        boolean single,
        List<Form> noise) {
    /** Where parameters nest, the key of each entry of a list. */
    static final String LIST_KEY = "item";

    /** Whether nothing but its shape tells a call in this form from prose. */
    boolean isUnmarked(Form form) {
        String start = (open + form.textAt(0)).strip();
        return start.length() <= 1 || start.startsWith("{");
    }

    /** All of its fixed text, in which every control token that it needs is found. */
    public String markers() {
        return CallWriter.write(
                        this,
                        Collections.nCopies(
                                2,
                                Map.entry(
                                        "",
                                        JsonNodeFactory.instance
                                                .objectNode()
                                                .put("a", "")
                                                .put("b", ""))))
                + Stream.concat(calls.stream(), noise.stream())
                        .map(Form::fixedText)
                        .collect(Collectors.joining());
    }

    /** As its quote, this means that a string may be wrapped as XML wraps one. */
    static final String CDATA = "<![CDATA[";

    CallSyntax withQuote(String other) {
        return new CallSyntax(
                name, signs, open, calls, separator, close, parameter, parameterSeparator, other, id, single, noise);
    }
}
