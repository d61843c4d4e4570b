package dev.caravan.api.generation;

import dev.caravan.api.chat.ToolCall;
import dev.caravan.shared.generation.Departure;
import dev.caravan.shared.generation.Tally;
import dev.caravan.shared.generation.TokenEvent;
import dev.caravan.shared.id.ModelId;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** The one event stream that every dialect is translated from. It starts with a start and ends with a finish. */
public sealed interface GenerationEvent {
    /** The driver has taken the request. */
    record Started(ModelId model, int promptTokens, int cachedTokens) implements GenerationEvent {}

    /** So much of the prompt has been read. */
    record Progress(int processedTokens, int totalTokens) implements GenerationEvent {}

    /** Text for the user. */
    record Text(String text) implements GenerationEvent {}

    /** The model's thinking. */
    record Reasoning(String text) implements GenerationEvent {}

    /** A tool call begins; its arguments follow before anything else does. */
    record CallStart(int index, String id, String name) implements GenerationEvent {}

    /** More of the newest call's arguments. */
    record Arguments(int index, String text) implements GenerationEvent {}

    /** A call that the cluster runs itself has reached a status. It ends only after it has been running. */
    record ServerCall(ToolCall call, String server, Status status, String result) implements GenerationEvent {
        /** How far a call has come. */
        public enum Status {
            AWAITING_APPROVAL,
            RUNNING,
            COMPLETED,
            FAILED
        }

        public boolean hasEnded() {
            return status == Status.COMPLETED || status == Status.FAILED;
        }
    }

    /** A token's logprobs, sent just before the text that it completes. */
    record Scored(TokenEvent.Token token) implements GenerationEvent {}

    /** The rates are in tokens a second. {@code tokens} are those of the last round's prompt and answer. */
    record Finished(
            Reason reason,
            @Nullable String stopString,
            Usage usage,
            double promptRate,
            double generationRate,
            long peakMemoryBytes,
            List<Integer> tokens,
            @Nullable Departure departure,
            Tally tally,
            boolean filledContext)
            implements GenerationEvent {
        public Finished(
                Reason reason,
                @Nullable String stopString,
                Usage usage,
                double promptRate,
                double generationRate,
                long peakMemoryBytes,
                List<Integer> tokens,
                @Nullable Departure departure,
                Tally tally) {
            this(
                    reason,
                    stopString,
                    usage,
                    promptRate,
                    generationRate,
                    peakMemoryBytes,
                    tokens,
                    departure,
                    tally,
                    false);
        }

        public Finished(
                Reason reason,
                @Nullable String stopString,
                Usage usage,
                double promptRate,
                double generationRate,
                long peakMemoryBytes,
                List<Integer> tokens,
                @Nullable Departure departure) {
            this(reason, stopString, usage, promptRate, generationRate, peakMemoryBytes, tokens, departure, Tally.NONE);
        }

        public Finished(
                Reason reason,
                @Nullable String stopString,
                Usage usage,
                double promptRate,
                double generationRate,
                long peakMemoryBytes,
                List<Integer> tokens) {
            this(reason, stopString, usage, promptRate, generationRate, peakMemoryBytes, tokens, null);
        }

        /** @deprecated Use the constructor that takes every component. */
        @Deprecated
        public Finished(
                Reason reason,
                @Nullable String stopString,
                Usage usage,
                double promptRate,
                double generationRate,
                long peakMemoryBytes) {
            this(reason, stopString, usage, promptRate, generationRate, peakMemoryBytes, List.of());
        }
    }

    /** The prompt's tokens include the cached ones. */
    record Usage(int promptTokens, int cachedTokens, int answerTokens, int reasoningTokens) {
        public Usage plus(Usage more) {
            return new Usage(
                    promptTokens + more.promptTokens,
                    cachedTokens + more.cachedTokens,
                    answerTokens + more.answerTokens,
                    reasoningTokens + more.reasoningTokens);
        }
    }

    /** Why an answer ended. */
    enum Reason {
        STOP,
        LENGTH,
        TOOL_CALLS,
        /** A call waits for approval. */
        PAUSED,
        CANCELLED
    }
}
