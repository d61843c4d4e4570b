package dev.caravan.api.output;

import java.util.List;
import java.util.regex.Pattern;
import java.util.stream.Stream;

/**
 * What a template puts around an assistant's turn, found by comparing an answer with a call.
 *
 * @param callStart from where the model begins to write, up to the first call's name
 * @param answerStart the same up to the text of an answer
 * @param answerEnd what closes that text, before the end of the turn
 * @param turnEnd what closes any turn
 */
record TurnFrame(String callStart, String answerStart, String answerEnd, String turnEnd) {
    private static final Pattern LAST_MARKER = Pattern.compile("<[^<>\\s]+>\\s*$");
    private static final Pattern AFTER_LAST_BOUNDARY = Pattern.compile("[^>\\]\\n]*\\z");

    static TurnFrame of(Samples samples) {
        if (!samples.plain().contains(Samples.ANSWER)) {
            return new TurnFrame("", "", "", "");
        }
        String answerLead = Seam.before(samples.plain(), Samples.ANSWER);
        String tail = Seam.after(samples.plain(), Samples.ANSWER);
        if (!samples.oneString().contains(Samples.NAME)) {
            return new TurnFrame("", "", "", tail);
        }
        String callLead = Seam.before(samples.oneString(), Samples.NAME);
        int header = toBoundary(Seam.commonPrefix(answerLead, callLead)).length();
        String callStart = ownPart(callLead, header, samples.opening());
        String answerEnd = toBoundary(Seam.commonPrefix(tail, callStart));
        boolean closesText =
                !answerEnd.isBlank() && !tail.substring(answerEnd.length()).isBlank();
        return new TurnFrame(
                callStart,
                ownPart(answerLead, header, samples.opening()),
                closesText ? answerEnd : "",
                closesText ? tail.substring(answerEnd.length()) : tail);
    }

    /** The end of a turn with calls, without what ends the turn itself. That may be a token of its own. */
    String withoutTurnEnd(String text) {
        String end = turnEnd.strip();
        int whole = end.isEmpty() ? text.length() : text.indexOf(end);
        if (whole >= 0) {
            return text.substring(0, whole);
        }
        String shared = Seam.commonSuffix(text.stripTrailing(), end);
        int marker = shared.indexOf('<');
        return marker >= 0
                ? Seam.withoutEnd(text.stripTrailing(), shared.substring(marker))
                : LAST_MARKER.matcher(text).replaceFirst("");
    }

    /** The markers around an answer's text that the model writes itself. The last is its end token. */
    List<Form> noise() {
        return Stream.of(
                        answerStart,
                        answerEnd,
                        answerEnd.isEmpty() ? "" : LAST_MARKER.matcher(turnEnd).replaceFirst(""))
                .map(String::strip)
                .filter(text -> text.contains("<"))
                .map(Form::of)
                .toList();
    }

    private static String ownPart(String lead, int header, String opening) {
        return lead.substring(lead.startsWith(opening) ? Math.max(header, opening.length()) : header);
    }

    private static String toBoundary(String text) {
        return AFTER_LAST_BOUNDARY.matcher(text).replaceFirst("");
    }
}
