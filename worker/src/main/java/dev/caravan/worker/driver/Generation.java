package dev.caravan.worker.driver;

import dev.caravan.shared.generation.TokenRequest;
import dev.caravan.worker.cache.Marks;
import dev.caravan.worker.cache.Slot;
import dev.caravan.worker.cache.TokenList;
import dev.caravan.worker.compute.MediaRows;
import dev.caravan.worker.guess.Guesser;
import dev.caravan.worker.media.PromptMedia;
import dev.caravan.worker.sampling.Sampler;
import dev.caravan.worker.shard.Order;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Deque;
import java.util.List;
import java.util.Objects;
import org.jspecify.annotations.Nullable;

/** One request on its way through the driver. Only {@link #cancel} is for other threads. */
public final class Generation {
    final TokenRequest request;
    final Sampler sampler;
    final AnswerListener listener;
    final PromptMedia media;
    /** The prompt, then the answer so far. */
    final TokenList tokens;

    /** Empty until it has a slot and is asked to guess. */
    final List<Guesser> guessers = new ArrayList<>();
    /** One for each step with guesses that is out, where the cache needs them. Oldest first. */
    final Deque<Marks.Mark> marks = new ArrayDeque<>();

    final int logitsWanted;
    /** Where in the prompt to leave checkpoints, ascending. */
    final Deque<Integer> checkpoints = new ArrayDeque<>();

    @Nullable
    Slot slot;
    /** The tokens that it had when it took its slot. */
    int promptLength;

    int cachedTokens;

    /** Its steps whose logits it waits for. */
    int stepsOut;
    /** The one whose guesses go ahead in steps of their own, if any do. */
    @Nullable
    Guesser leading;
    /** Raised when guesses are taken back, which makes the steps that were out stale. */
    int epoch;
    /** The index of the next prompt token whose logprob is to be sent. */
    int nextScored;

    boolean answering;
    boolean over;
    long startedAt;
    long firstTokenAt;
    int draftedTokens;
    int acceptedDraftTokens;

    private final Runnable wake;
    private volatile boolean cancelled;

    Generation(TokenRequest request, PromptMedia media, Sampler sampler, AnswerListener listener, Runnable wake) {
        this.request = request;
        this.media = media;
        this.sampler = sampler;
        this.listener = listener;
        this.wake = wake;
        this.tokens = TokenList.of(request.prompt());
        this.nextScored = request.prompt().size() - request.scoredTokens();
        this.logitsWanted =
                request.topLogprobs() == TokenRequest.NO_LOGPROBS ? sampler.logitsNeeded() : Order.ALL_LOGITS;
    }

    public void cancel() {
        cancelled = true;
        wake.run();
    }

    boolean isCancelled() {
        return cancelled;
    }

    Slot slot() {
        return Objects.requireNonNull(slot);
    }

    /** Null while they are being encoded. */
    @Nullable
    MediaRows rowsOf(PromptMedia.Run run) {
        return media.rowsOf(run, wake);
    }

    boolean isScoring() {
        return nextScored < request.prompt().size();
    }

    /** Cached rows have no logits to score with. */
    boolean reusesCache() {
        return request.usePrefixCache() && !isScoring();
    }

    /** The tokens that no step has carried yet. */
    int unsent() {
        return Math.max(0, tokens.size() - slot().length());
    }

    /** Whether all but its newest token has been sent, at least once. */
    boolean isDecoding() {
        return tokens.size() > promptLength;
    }

    /** How many more tokens the answer may have. */
    int allowance(int contextLength) {
        return Math.min(request.maxTokens() - (tokens.size() - request.prompt().size()), contextLength - tokens.size());
    }
}
