package dev.caravan.api.output;

import java.util.Optional;
import java.util.stream.IntStream;

/** Works out a template's thinking markers from what it writes around a thought. */
final class ReasoningDerivation {
    private ReasoningDerivation() {}

    static Optional<ReasoningSyntax> of(Samples samples, TurnFrame frame) {
        Optional<String> toAnswer = Seam.between(samples.thought(), Samples.THOUGHT, Samples.ANSWER);
        Optional<String> toCall = Seam.between(samples.thoughtAndCall(), Samples.THOUGHT, Samples.NAME);
        // Many templates keep the thinking only of a turn with calls.
        String closing = toAnswer.map(text -> Seam.withoutEnd(text, frame.answerStart()))
                .or(() -> toCall.map(
                        text -> Seam.withoutEnd(text, frame.callStart().stripLeading())))
                .orElse("")
                .stripLeading();
        if (!closing.matches("(?s)[<\\[].*") || closing.contains(Samples.IDS.getFirst())) {
            return Optional.empty();
        }
        String close = closing.stripTrailing();
        return opening(
                        Seam.before(
                                toAnswer.isPresent() ? samples.thought() : samples.thoughtAndCall(), Samples.THOUGHT),
                        samples.opening(),
                        close)
                .map(open -> new ReasoningSyntax(
                        "", open, close, closing.substring(close.length()), frame.answerStart(), frame.noise()));
    }

    /** What the model adds to the turn's opening; or, where that has it already, the last markers that are not also the closing's. */
    private static Optional<String> opening(String lead, String turnOpening, String close) {
        if (lead.startsWith(turnOpening)
                && !lead.substring(turnOpening.length()).isBlank()) {
            return Optional.of(lead.substring(turnOpening.length()).replaceFirst("^\\n+", ""));
        }
        return IntStream.iterate(lead.length() - 1, at -> at >= 0, at -> at - 1)
                .filter(at -> "<[".indexOf(lead.charAt(at)) >= 0)
                .mapToObj(lead::substring)
                .filter(open -> !close.endsWith(open.strip()))
                .findFirst();
    }
}
