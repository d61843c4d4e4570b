package dev.caravan.shared.generation;

import com.google.protobuf.ByteString;
import java.time.Duration;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** What a driver sends back: progress, then tokens, then one finish. */
public sealed interface TokenEvent {
    /** Sent when the request leaves the queue, and after each chunk of its prompt. Only the first tells of a departure. */
    record Progress(
            int processedTokens,
            int totalTokens,
            int cachedTokens,
            @Nullable Departure departure) implements TokenEvent {
        public Progress(int processedTokens, int totalTokens, int cachedTokens) {
            this(processedTokens, totalTokens, cachedTokens, null);
        }
    }

    /**
     * One token of the answer. The end token is sent only as the whole answer to a scored prompt.
     *
     * @param control whether the piece spells a control token, which parsers need and users should not see
     * @param alternatives most likely first; like the chosen token's, their logprobs come before any sampler
     */
    record Token(Candidate chosen, boolean control, List<Candidate> alternatives) implements TokenEvent {}

    /** The last event. Peak memory is resident memory, of all the instance's runners together. */
    record Finished(
            Reason reason,
            Duration promptTime,
            Duration generationTime,
            int draftedTokens,
            int acceptedDraftTokens,
            long peakMemoryBytes)
            implements TokenEvent {}

    /** A token, whose piece may be part of a character. The logprob is 0 unless asked for. */
    record Candidate(int id, ByteString piece, float logprob) {}

    /** Why the driver stopped. */
    enum Reason {
        END_TOKEN,
        LENGTH
    }
}
