package dev.caravan.api.output;

import com.fasterxml.jackson.databind.node.MissingNode;
import dev.caravan.api.chat.Delta;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.Stream;

/** Works out a template's call syntax from the differences between a few calls that it has written. */
final class CallDerivation {
    /** An id, or the call's number, which no marker holds. */
    private static final Pattern COUNTING = Pattern.compile("call0000[01]|(?<=[\":])[012](?=[\"<])");

    private static final Pattern OBJECT_START = Pattern.compile("(?s)(.*)\\{\\s*\"$");
    private static final Pattern NAME_IN_OBJECT = Pattern.compile(
            "(?s)(.*?)\\{[^{}]*\"(name|tool_name)\":\\s*\"\\{name}\",\\s*\"(arguments|parameters)\":\\s*\\{arguments}(?:[^{}]|\\{any:\\w+})*}(.*)");
    private static final Pattern ID_SLOT = Pattern.compile("\\{any:[^}]*}");
    private static final String ID = "\uE000";
    private static final String NUMBER = "\uE001";

    /** How a call's arguments are written, and the fixed text on both sides of them, from the name on. */
    private record Arguments(
            String lead, String slot, String closing, String parameter, String separator, String quote) {}

    private final Samples samples;
    private final TurnFrame frame;

    private CallDerivation(Samples samples, TurnFrame frame) {
        this.samples = samples;
        this.frame = frame;
    }

    /** Empty unless the syntax reads the template's own call back. */
    static Optional<CallSyntax> of(Samples samples, TurnFrame frame) {
        CallDerivation derivation = new CallDerivation(samples, frame);
        return derivation.arguments().flatMap(derivation::syntax).filter(derivation::readsItsSample);
    }

    private Optional<Arguments> arguments() {
        String one = samples.oneString();
        String lead = Seam.between(one, Samples.NAME, Samples.KEY)
                .map(CallDerivation::masked)
                .orElse(null);
        String toString = Seam.between(one, Samples.KEY, Samples.VALUE).orElse(null);
        String toNumber = Seam.between(samples.oneNumber(), Samples.KEY, Integer.toString(Samples.NUMBER))
                .orElse(null);
        String toNext = Seam.between(samples.twoStrings(), Samples.VALUE, Samples.OTHER_KEY)
                .orElse(null);
        if (lead == null || toString == null || toNumber == null || toNext == null) {
            return Optional.empty();
        }
        String tail = Seam.after(one, Samples.VALUE);
        Matcher object = OBJECT_START.matcher(lead);
        if (object.matches() && Seam.withoutSpaces(toString).equals("\":\"") && tail.contains("}")) {
            return Optional.of(new Arguments(
                    object.group(1), "{arguments}", tail.substring(0, tail.indexOf('}') + 1), "", "", ""));
        }
        String quote = toString.startsWith(toNumber) ? toString.substring(toNumber.length()) : "";
        if (!toNext.startsWith(quote) || !tail.startsWith(quote)) {
            return Optional.empty();
        }
        Seam seam = Seam.of(toNext.substring(quote.length()), lead, tail.substring(quote.length()));
        String middle = !quote.isEmpty() ? toNumber + "{literal}" : flagged(toString, toNumber) + "{value}";
        return middle.startsWith("{") || (quote.isEmpty() && seam.end().isBlank())
                ? Optional.empty()
                : Optional.of(new Arguments(
                        Seam.withoutEnd(lead, seam.start()),
                        "{parameters}",
                        quote + seam.end(),
                        seam.start() + "{key}" + middle + seam.end().replace(Samples.KEY, "{key}"),
                        seam.separator(),
                        quote.length() > 1 ? quote : ""));
    }

    /** Some say of each value whether it is a string. */
    private static String flagged(String toString, String toNumber) {
        return toString.equals(toNumber)
                ? toString
                : toString.replaceFirst("\"true\"", "\"{flag}\"").replaceFirst("\"string\"", "\"{flag:string}\"");
    }

    private Optional<CallSyntax> syntax(Arguments arguments) {
        String before = masked(frame.callStart());
        String after = masked(frame.withoutTurnEnd(
                        Seam.after(samples.oneString(), Samples.VALUE).substring(arguments.closing.length())))
                .stripTrailing();
        Optional<Seam> between = Seam.between(samples.twoCalls(), Samples.VALUE + arguments.closing, Samples.OTHER_NAME)
                .map(text -> Seam.of(masked(text), before, after));
        Seam seam = between.orElse(new Seam(after, "", before));
        String open = Seam.withoutEnd(before, seam.start());
        String close = after.substring(seam.end().length());
        String form = (seam.start() + "{name}" + arguments.lead.replace(Samples.NAME, "{name}") + arguments.slot
                        + seam.end())
                .replace(ID, "{any:call00000}")
                .replace(NUMBER, "{any:0}");
        boolean unreadable = form.contains("{parameters}") && seam.end().isBlank();
        return unreadable
                ? Optional.empty()
                : Optional.of(new CallSyntax(
                        "The template's own",
                        List.of(),
                        open,
                        withSlips(form),
                        seam.separator(),
                        close,
                        Form.of(arguments.parameter),
                        arguments.separator,
                        arguments.quote,
                        "",
                        between.isEmpty(),
                        List.of()));
    }

    /** A call that is one JSON object is also understood with its keys in any order, and without its id. */
    private static List<Form> withSlips(String form) {
        Matcher object = NAME_IN_OBJECT.matcher(form);
        if (!object.matches()) {
            return List.of(Form.of(form));
        }
        Form anyOrder = Form.of(
                "%s{json:%s:%s}%s".formatted(object.group(1), object.group(2), object.group(3), object.group(4)));
        boolean usual = !ID_SLOT.matcher(form).find()
                && form.contains(
                        "{\"%s\": \"{name}\", \"%s\": {arguments}}".formatted(object.group(2), object.group(3)));
        return usual ? List.of(anyOrder) : List.of(Form.of(form), anyOrder);
    }

    private boolean readsItsSample(CallSyntax syntax) {
        AnswerParser parser = new AnswerParser(
                new AnswerParser.Rules(
                        syntax, Map.of(Samples.NAME, MissingNode.getInstance()), 1, Syntaxes.THINK_TAGS, false, false),
                false);
        String call =
                frame.callStart() + Samples.NAME + frame.withoutTurnEnd(Seam.after(samples.twoStrings(), Samples.NAME));
        return Stream.concat(parser.feed(call, false).stream(), parser.finish().stream())
                .toList()
                .equals(List.of(
                        new Delta.CallStart(0, Samples.NAME),
                        new Delta.Arguments(
                                0,
                                "{\"%s\":\"%s\",\"%s\":\"%s\"}"
                                        .formatted(
                                                Samples.KEY, Samples.VALUE, Samples.OTHER_KEY, Samples.OTHER_VALUE))));
    }

    private static String masked(String text) {
        return COUNTING.matcher(text).replaceAll(found -> found.group().length() > 1 ? ID : NUMBER);
    }
}
