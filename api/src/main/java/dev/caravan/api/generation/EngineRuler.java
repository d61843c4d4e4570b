package dev.caravan.api.generation;

import dev.caravan.api.budget.Ruler;
import dev.caravan.api.chat.Conversation;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.generation.Prompt;
import java.util.Collections;
import java.util.Comparator;
import java.util.List;
import java.util.function.ToIntFunction;

/** Measures with a running instance's tokenizer and template. */
record EngineRuler(Serving serving, Prompts prompts, ModelHold hold) implements Ruler {
    @Override
    public int contextLength() {
        return Math.max(
                hold.contextOffered(),
                measure(target -> target.instance().options().contextLength()));
    }

    @Override
    public int tokensIn(String text) {
        return measure(target -> target.engine()
                .tokenize(new Prompt(text, List.of(new Prompt.Span(0, text.length())), false))
                .size());
    }

    @Override
    public int tokensIn(Conversation conversation) {
        return measure(target -> prompts.of(target, conversation).tokens().size());
    }

    /** On the instance with the largest context, which is where a long prompt goes. */
    private int measure(ToIntFunction<Serving.Target> measurement) {
        try {
            return serving.run(
                    hold,
                    Serving.Needs.ANY,
                    targets -> measurement.applyAsInt(Collections.max(
                            targets,
                            Comparator.<Serving.Target, Boolean>comparing(
                                            target -> target.instance().model().projector() != null)
                                    .thenComparingInt(target ->
                                            target.instance().options().contextLength()))));
        } catch (InterruptedException e) {
            Thread.currentThread().interrupt();
            throw new CaravanException(Failure.UNAVAILABLE, "The request was interrupted.", e);
        }
    }
}
