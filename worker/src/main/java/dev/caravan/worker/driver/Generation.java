package dev.caravan.worker.driver;

import static com.google.common.base.Preconditions.checkState;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.generation.Departure;
import dev.caravan.shared.generation.Tally;
import dev.caravan.shared.generation.TokenEvent;
import dev.caravan.shared.generation.TokenRequest;
import dev.caravan.worker.cache.PrefixCache;
import dev.caravan.worker.cache.Slot;
import dev.caravan.worker.cache.TokenList;
import dev.caravan.worker.compute.MediaRows;
import dev.caravan.worker.guess.Answering;
import dev.caravan.worker.guess.GuessBudget;
import dev.caravan.worker.media.PromptMedia;
import dev.caravan.worker.sampling.Sampler;
import dev.caravan.worker.shard.Order;
import java.time.Duration;
import java.util.Map;
import java.util.Objects;
import java.util.OptionalDouble;
import org.jspecify.annotations.Nullable;

/**
 * One request on its way through the driver. Only its own methods change it, and only {@link #cancel} and
 * {@link #processedTokens} are for other threads.
 *
 * <pre>
 * WAITING --start--> PREFILL --its first token--> DECODE        and from any of them, ENDED
 *    ^                  |                            |
 *    +----- preempt ----+----------------------------+
 * </pre>
 */
public final class Generation {
    enum Phase {
        /** It has no slot. If it was preempted, it has kept its tokens. */
        WAITING,
        /** Its slot is catching up with the tokens that it had when it started. */
        PREFILL,
        /** It gains at least a token from each of its steps. */
        DECODE,
        ENDED
    }

    final TokenRequest request;
    final Sampler sampler;
    final PromptMedia media;
    final Guesses guesses;
    final CheckpointPlan checkpoints;

    private final AnswerListener listener;
    private final int contextLength;
    private final Runnable wake;
    /** The prompt, then the answer so far. */
    private final TokenList tokens;

    private Phase phase = Phase.WAITING;
    private @Nullable Slot slot;
    /** The tokens that it had when it took its slot. */
    private int prefillLength;
    /** Its steps in flight whose logits it needs. */
    private int awaitedSteps;
    /** The index of the next prompt token whose logprob is to be sent. */
    private int nextScored;

    private int preemptions;
    private Tally told = Tally.NONE;
    private @Nullable Start firstStart;
    private @Nullable Long firstTokenAt;
    private PrefixCache.@Nullable Nearest nearest;
    private volatile int processedTokens;
    private volatile boolean cancelled;

    private record Start(long nanoTime, int cachedTokens) {}

    Generation(
            TokenRequest request,
            PromptMedia media,
            Sampler sampler,
            Guesses guesses,
            int contextLength,
            AnswerListener listener,
            Runnable wake) {
        this.request = request;
        this.tokens = TokenList.of(request.prompt(), request.caching().scope());
        this.media = media;
        this.sampler = sampler;
        this.guesses = guesses;
        this.checkpoints = new CheckpointPlan(tokens, request.caching().landmarks());
        this.contextLength = contextLength;
        this.listener = listener;
        this.wake = wake;
        this.nextScored = request.prompt().size() - request.scoredTokens();
    }

    public void cancel() {
        cancelled = true;
        wake.run();
    }

    void expectCached(int cached) {
        processedTokens = cached;
    }

    // Changes of phase.

    void start(Slot taken, @Nullable Departure departure) {
        checkState(phase == Phase.WAITING, "Only a generation that waits can start");
        phase = Phase.PREFILL;
        slot = taken;
        prefillLength = tokens.size();
        if (firstStart == null) {
            firstStart = new Start(System.nanoTime(), taken.length());
            reportProgress(taken.length(), departure);
        }
    }

    /** Takes a token that was sampled, or, before it starts, one of an answer that is being resumed. */
    void accept(int token) {
        sampler.accept(token);
        tokens.add(token);
        phase = phase == Phase.PREFILL ? Phase.DECODE : phase;
    }

    /** Goes back to waiting, and returns the slot that it had. */
    Slot leaveSlot() {
        Slot left = slot();
        guesses.close();
        media.release();
        checkpoints.clear();
        slot = null;
        phase = Phase.WAITING;
        return left;
    }

    void finish(TokenEvent.Reason reason, long peakMemoryBytes) {
        end();
        tellTally();
        listener.onEvent(new TokenEvent.Finished(
                reason,
                Duration.ofNanos(firstTokenAt == null ? 0 : firstTokenAt - Objects.requireNonNull(firstStart).nanoTime),
                Duration.ofNanos(firstTokenAt == null ? 0 : System.nanoTime() - firstTokenAt),
                told.ofAllSources().drafted(),
                told.ofAllSources().accepted(),
                peakMemoryBytes));
    }

    void fail(CaravanException cause) {
        end();
        listener.onFailure(cause);
    }

    /** Without a word to its listener. */
    void end() {
        checkState(phase != Phase.ENDED, "A generation ends once");
        phase = Phase.ENDED;
        media.release();
        sampler.close();
    }

    void notePreempted() {
        preemptions++;
    }

    // Its steps.

    void noteSent(PlannedStep.Part part) {
        awaitedSteps += part.awaited() ? 1 : 0;
    }

    void noteReturned(PlannedStep.Part part) {
        awaitedSteps -= part.awaited() ? 1 : 0;
        if (firstTokenAt == null) {
            reportProgress(part.endLength(), null);
            firstTokenAt = part.sampledRows() > 0 ? System.nanoTime() : null;
        }
    }

    /** The token at that index was guessed wrongly, so nothing is awaited from the steps that follow it. */
    void takeBackGuessesFrom(int index) {
        guesses.takeBack(slot(), index);
        awaitedSteps = 0;
    }

    /** The next of the prompt's tokens to score. */
    int takeScored() {
        return tokens.get(nextScored++);
    }

    void emit(TokenEvent.Token token) {
        tellTally();
        listener.onEvent(token);
    }

    /** Null while they are being encoded. */
    @Nullable
    MediaRows rowsOf(PromptMedia.Run run) {
        return media.rowsOf(run, wake);
    }

    // What others may ask.

    Phase phase() {
        return phase;
    }

    boolean isCancelled() {
        return cancelled;
    }

    Slot slot() {
        return Objects.requireNonNull(slot);
    }

    /** To read, not to change. */
    TokenList tokens() {
        return tokens;
    }

    int length() {
        return tokens.size();
    }

    int prefillLength() {
        return prefillLength;
    }

    int cachedTokens() {
        return firstStart == null ? 0 : firstStart.cachedTokens;
    }

    /** Before it starts, those that are expected to be cached. */
    int processedTokens() {
        return processedTokens;
    }

    OptionalDouble secondsSinceStart() {
        return firstStart == null
                ? OptionalDouble.empty()
                : OptionalDouble.of((double) (System.nanoTime() - firstStart.nanoTime) / 1e9);
    }

    /** As it was at the first call, before the cache changed for this prompt's sake. */
    PrefixCache.Nearest nearestIn(PrefixCache cache) {
        if (nearest == null) {
            nearest = cache.nearest(tokens);
        }
        return nearest;
    }

    int awaitedSteps() {
        return awaitedSteps;
    }

    /** The tokens that no step has carried yet. */
    int unsent() {
        return Math.max(0, tokens.size() - slot().length());
    }

    /** How many more tokens the answer may have. */
    int allowance() {
        return Math.min(request.maxTokens() - (tokens.size() - request.prompt().size()), contextLength - tokens.size());
    }

    boolean isScoring() {
        return nextScored < request.prompt().size();
    }

    int nextScored() {
        return nextScored;
    }

    /** Cached rows have no logits to score with. */
    boolean reusesCache() {
        return request.usePrefixCache() && !isScoring();
    }

    /** What {@link Order#addRow} should ask for at the token of that index, which past its own tokens is a guess. */
    int logitsWantedAt(int index) {
        if (isScoring() && index + 1 >= nextScored) {
            return Order.ALL_LOGITS;
        }
        if (index + 1 < tokens.size()) {
            return Order.NO_LOGITS;
        }
        return request.topLogprobs() == TokenRequest.NO_LOGPROBS ? sampler.logitsNeeded() : Order.ALL_LOGITS;
    }

    Answering asAnswering(GuessBudget budget) {
        return new Answering(tokens, slot(), sampler, request.usePrefixCache(), budget);
    }

    private void tellTally() {
        if (preemptions != told.preemptions() || !guesses.counts().equals(told.guesses())) {
            told = new Tally(preemptions, Map.copyOf(guesses.counts()));
            listener.onTally(told);
        }
    }

    /** Tokens that are replayed after a resume are not part of the prompt that the client knows. */
    private void reportProgress(int processed, @Nullable Departure departure) {
        int total = request.prompt().size();
        processedTokens = Math.min(processed, total);
        listener.onEvent(new TokenEvent.Progress(processedTokens, total, Math.min(cachedTokens(), total), departure));
    }
}
