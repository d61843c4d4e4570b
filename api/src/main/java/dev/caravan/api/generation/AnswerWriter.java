package dev.caravan.api.generation;

import dev.caravan.api.chat.Delta;
import dev.caravan.api.http.Exchange;
import dev.caravan.api.output.OutputParser;
import dev.caravan.api.output.StopMatcher;
import dev.caravan.api.output.Utf8Joiner;
import dev.caravan.shared.generation.TokenEvent;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.List;
import java.util.Optional;
import java.util.function.Consumer;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** Turns one answer's tokens into events: whole characters, cut at a stop string, and sorted by the output parser. */
final class AnswerWriter {
    /** A token, and where its text starts. */
    private record Held(TokenEvent.Token token, long offset) {}

    private final Utf8Joiner joiner = new Utf8Joiner();
    private final StopMatcher inThought;
    private final StopMatcher inAnswer;
    private final boolean sortsEachCharacter;
    private StopMatcher stops;
    private final @Nullable OutputParser parser;
    private final boolean scored;
    private final Consumer<GenerationEvent> sink;
    private final Deque<Held> held = new ArrayDeque<>();
    private long fed;
    private long released;
    private boolean called;
    private boolean reasoning;
    private int reasoningTokens;

    /** With no parser, everything but control tokens is text. */
    AnswerWriter(List<String> stops, @Nullable OutputParser parser, boolean scored, Consumer<GenerationEvent> sink) {
        this(stops, List.of(), parser, scored, sink);
    }

    /** The user's stop strings do not apply to thinking, as the ends of a turn do. */
    AnswerWriter(
            List<String> stops,
            List<String> turnEnds,
            @Nullable OutputParser parser,
            boolean scored,
            Consumer<GenerationEvent> sink) {
        this.inAnswer =
                new StopMatcher(Stream.concat(stops.stream(), turnEnds.stream()).toList());
        this.sortsEachCharacter = parser != null && !stops.isEmpty();
        this.inThought = sortsEachCharacter ? new StopMatcher(turnEnds) : inAnswer;
        this.stops = inAnswer;
        this.parser = parser;
        this.scored = scored;
        this.sink = sink;
    }

    void write(TokenEvent.Token token) {
        String text = joiner.feed(token.chosen().piece());
        held.add(new Held(token, fed));
        fed += text.length();
        if (sortsEachCharacter && !token.control()) {
            text.codePoints().mapToObj(Character::toString).forEach(this::match);
        } else {
            match(text);
        }
        reasoningTokens += reasoning ? 1 : 0;
    }

    /** {@code cut} says that a limit ended the answer. */
    void finish(boolean cut) {
        release(stops.finish());
        if (scored && stops.matched().isEmpty()) {
            held.forEach(last -> sink.accept(new GenerationEvent.Scored(last.token())));
        }
        if (parser != null) {
            (cut ? parser.finishCut() : parser.finish()).forEach(this::emit);
        }
    }

    /** Whether the model is thinking, and other text could be added here. */
    boolean canEndThinking() {
        return parser != null && parser.isThinking() && !joiner.isInsideACharacter();
    }

    boolean brokeOffInACall() {
        return parser != null && parser.brokeOff();
    }

    Optional<String> matchedStop() {
        return stops.matched();
    }

    boolean madeCalls() {
        return called;
    }

    int reasoningTokens() {
        return reasoningTokens;
    }

    /** The blank lines after a thought still belong to it. */
    private void match(String text) {
        StopMatcher wanted = (parser != null && parser.isThinking()) || (stops.equals(inThought) && text.isBlank())
                ? inThought
                : inAnswer;
        if (!wanted.equals(stops) && stops.matched().isEmpty()) {
            release(stops.finish());
            stops = wanted;
        }
        release(stops.feed(text));
    }

    /** Passes text on token by token, so that a control token stays one and no logprob gives a stop string away. */
    private void release(String text) {
        long start = released;
        long end = released + text.length();
        while (released < end) {
            Held first = held.removeFirst();
            long tokenEnd = held.isEmpty() ? fed : held.getFirst().offset();
            if (scored && first.offset() >= released) {
                sink.accept(new GenerationEvent.Scored(first.token()));
            }
            long upTo = Math.min(tokenEnd, end);
            pass(
                    text.substring((int) (released - start), (int) (upTo - start)),
                    first.token().control() && first.offset() == released && upTo == tokenEnd);
            released = upTo;
            if (upTo < tokenEnd) {
                held.addFirst(first);
            }
        }
    }

    private void pass(String text, boolean control) {
        if (parser != null && !text.isEmpty()) {
            parser.feed(text, control).forEach(this::emit);
        } else if (!control && !text.isEmpty()) {
            sink.accept(new GenerationEvent.Text(text));
        }
    }

    private void emit(Delta delta) {
        reasoning = delta instanceof Delta.Reasoning;
        called |= delta instanceof Delta.CallStart;
        sink.accept(
                switch (delta) {
                    case Delta.Text more -> new GenerationEvent.Text(more.text());
                    case Delta.Reasoning more -> new GenerationEvent.Reasoning(more.text());
                    case Delta.CallStart call ->
                        new GenerationEvent.CallStart(call.index(), "call_" + Exchange.newId(), call.name());
                    case Delta.Arguments more -> new GenerationEvent.Arguments(more.index(), more.text());
                });
    }
}
