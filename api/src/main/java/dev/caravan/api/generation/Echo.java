package dev.caravan.api.generation;

import com.google.protobuf.ByteString;
import dev.caravan.shared.generation.TokenEvent;
import dev.caravan.shared.generation.TokenRequest;
import dev.caravan.shared.port.Engine;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.List;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;

/** Sends a prompt back before its answer, with each token's logprobs if those are asked for. */
final class Echo {
    private final Consumer<GenerationEvent> sink;
    private final Deque<GenerationEvent> due = new ArrayDeque<>();
    private @Nullable String text;
    private int unscored;

    Echo(GenerationRequest request, List<Integer> prompt, Engine engine, Consumer<GenerationEvent> sink) {
        this.sink = sink;
        if (!request.options().echo() || prompt.isEmpty()) {
            return;
        }
        text = request.input() instanceof GenerationRequest.Raw raw ? raw.text() : engine.detokenize(prompt);
        if (request.options().topLogprobs() != TokenRequest.NO_LOGPROBS) {
            unscored = prompt.size() - 1;
            ByteString first =
                    ByteString.copyFrom(engine.pieces(prompt.subList(0, 1)).getFirst());
            // Nothing comes before the first token, so it has no logprob.
            due.add(new GenerationEvent.Scored(new TokenEvent.Token(
                    new TokenEvent.Candidate(prompt.getFirst(), first, Float.NaN), false, List.of())));
        }
    }

    /** How many of the prompt's last tokens the driver has yet to send. */
    int unscored() {
        return unscored;
    }

    /** Returns whether the token was the prompt's. */
    boolean take(TokenEvent.Token token) {
        if (unscored == 0) {
            flush();
            return false;
        }
        unscored--;
        due.add(new GenerationEvent.Scored(token));
        return true;
    }

    void flush() {
        while (!due.isEmpty()) {
            sink.accept(due.removeFirst());
        }
        if (text != null && !text.isEmpty()) {
            sink.accept(new GenerationEvent.Text(text));
        }
        text = null;
    }
}
