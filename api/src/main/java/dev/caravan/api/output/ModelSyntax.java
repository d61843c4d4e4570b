package dev.caravan.api.output;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.node.JsonNodeFactory;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.regex.Pattern;
import java.util.stream.Stream;

/**
 * How one template's model writes calls and thinking. What the template writes itself comes first. The known families add
 * what it cannot show: the slips that models make, and the syntax of a template that writes no calls.
 */
public record ModelSyntax(
        CallSyntax calls, Source source, Optional<ReasoningSyntax> ownReasoning, ReasoningSyntax reasoning) {
    /** Where the call syntax comes from. */
    public enum Source {
        DERIVED,
        KNOWN,
        FALLBACK
    }

    /** Its model puts a call's parts in another order than its template does. */
    private static final String UNLIKE_ITS_TEMPLATE = "gpt-oss";

    public static ModelSyntax of(String template, Samples samples) {
        Optional<CallSyntax> known = Syntaxes.callsOf(template);
        Optional<ReasoningSyntax> knownReasoning = Syntaxes.reasoningOf(template);
        if (known.filter(syntax -> syntax.name().equals(UNLIKE_ITS_TEMPLATE)).isPresent()) {
            return new ModelSyntax(
                    known.get(), Source.KNOWN, knownReasoning, knownReasoning.orElse(Syntaxes.THINK_TAGS));
        }
        TurnFrame whole = TurnFrame.of(samples);
        TurnFrame frame = ReasoningDerivation.of(samples, whole)
                .or(() -> knownReasoning)
                .map(marks -> withoutEmptyThought(whole, marks))
                .orElse(whole);
        Optional<ReasoningSyntax> reasoning = knownReasoning
                .filter(marks -> !marks.noise().isEmpty())
                .or(() -> ReasoningDerivation.of(samples, frame))
                .or(() -> knownReasoning);
        ReasoningSyntax marks = reasoning.orElse(Syntaxes.THINK_TAGS);
        ReasoningSyntax framed = new ReasoningSyntax(
                marks.sign(),
                marks.open(),
                marks.close(),
                marks.after(),
                frame.answerStart().isBlank() ? "" : frame.answerStart(),
                Stream.concat(marks.noise().stream(), frame.noise().stream())
                        .distinct()
                        .toList());
        Optional<CallSyntax> derived = CallDerivation.of(samples, frame)
                .map(syntax -> template.contains(CallSyntax.CDATA) ? syntax.withQuote(CallSyntax.CDATA) : syntax)
                .map(syntax -> known.filter(family -> agree(family, syntax))
                        .map(family -> withSlipsOf(family, syntax))
                        .orElse(syntax));
        return new ModelSyntax(
                derived.or(() -> known).orElse(Syntaxes.FALLBACK),
                derived.isPresent() ? Source.DERIVED : known.isPresent() ? Source.KNOWN : Source.FALLBACK,
                reasoning.map(_ -> framed),
                framed);
    }

    /** Templates write an empty thought, or only its end, before a turn that had none. */
    private static TurnFrame withoutEmptyThought(TurnFrame frame, ReasoningSyntax marks) {
        String empty = "^\\s*(%s)?\\s*%s\\s*|^\\n+"
                .formatted(Pattern.quote(marks.open().strip()), Pattern.quote(marks.close()));
        return new TurnFrame(
                frame.callStart().replaceFirst(empty, ""),
                frame.answerStart().replaceFirst(empty, ""),
                frame.answerEnd(),
                frame.turnEnd());
    }

    private static boolean agree(CallSyntax family, CallSyntax derived) {
        List<Map.Entry<String, JsonNode>> call = List.of(
                Map.entry(Samples.NAME, JsonNodeFactory.instance.objectNode().put(Samples.KEY, Samples.VALUE)));
        return Seam.withoutSpaces(CallWriter.write(family, call))
                        .equals(Seam.withoutSpaces(CallWriter.write(derived, call)))
                && Seam.withoutSpaces(family.open()).equals(Seam.withoutSpaces(derived.open()));
    }

    private static CallSyntax withSlipsOf(CallSyntax family, CallSyntax derived) {
        return new CallSyntax(
                family.name(),
                family.signs(),
                derived.open(),
                Stream.concat(derived.calls().stream(), family.calls().stream().skip(1))
                        .toList(),
                derived.single() ? family.separator() : derived.separator(),
                derived.close(),
                derived.parameter(),
                derived.parameterSeparator(),
                derived.quote(),
                family.id(),
                derived.single(),
                family.noise());
    }

    /** Texts that begin a call of one of the first tools, and no call of the second. */
    public Set<String> startsOfCalls(Set<String> tools, Set<String> allowed) {
        return new CallStarts(calls(), reasoning()).of(tools, allowed);
    }
}
