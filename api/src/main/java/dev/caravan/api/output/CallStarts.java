package dev.caravan.api.output;

import com.fasterxml.jackson.databind.node.JsonNodeFactory;
import com.google.common.base.Strings;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Set;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/** How a call of a tool can first be told from anything else that a model may write. */
final class CallStarts {
    private static final Pattern MARKER = Pattern.compile("[<\\[][^>\\]]+[>\\]]");

    private final CallSyntax syntax;
    private final String reasoningMarkers;

    CallStarts(CallSyntax syntax, ReasoningSyntax reasoning) {
        this.syntax = syntax;
        this.reasoningMarkers = reasoning.markers();
    }

    /** The earlier a call is stopped, the less of it stays in the answer. */
    Set<String> of(Set<String> tools, Set<String> allowed) {
        Set<String> starts = new LinkedHashSet<>();
        List<String> permitted = syntax.calls().stream()
                .flatMap(form -> allowed.stream().map(name -> call(form, name)))
                .toList();
        for (Form form : syntax.calls()) {
            for (String name : tools) {
                String call = call(form, name);
                int length = shortestSign(form, call, name);
                for (String other : permitted) {
                    length = Math.max(length, Strings.commonPrefix(call, other).length() + 1);
                }
                starts.add(call.substring(0, Math.min(call.length(), length)));
            }
        }
        return starts;
    }

    /** Its marker, and as much more as tells it from the reasoning's. With no marker, only its name tells it from prose. */
    private int shortestSign(Form form, String call, String name) {
        Matcher marker = MARKER.matcher(call);
        if (syntax.isUnmarked(form) || !marker.lookingAt() || marker.end() > nameStart(form)) {
            return nameStart(form) + name.length() + 1;
        }
        int length = marker.end();
        while (length < call.length() && reasoningMarkers.contains(call.substring(0, length))) {
            length++;
        }
        return length;
    }

    private int nameStart(Form form) {
        return Strings.commonPrefix(call(form, "a"), call(form, "b")).length();
    }

    private String call(Form form, String name) {
        return (syntax.open() + CallWriter.fill(syntax, form, name, JsonNodeFactory.instance.objectNode()))
                .stripLeading();
    }
}
