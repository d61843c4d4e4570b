package dev.caravan.api.generation;

import com.fasterxml.jackson.databind.node.ObjectNode;
import dev.caravan.api.http.Cancellation;
import dev.caravan.api.http.Json;
import dev.caravan.shared.generation.Departure;
import dev.caravan.shared.generation.Tally;
import dev.caravan.shared.id.InstanceId;
import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.id.NodeId;
import java.time.Duration;
import java.util.Locale;
import java.util.Optional;
import java.util.concurrent.atomic.AtomicInteger;
import org.jspecify.annotations.Nullable;

/** What {@code /v1/status} shows of a generation. Written by its own thread, read by any. */
public final class LiveRequest {
    enum Phase {
        LOADING,
        QUEUED,
        PROMPT,
        GENERATING,
        RECOVERING,
        TOOLS,
        UPSTREAM
    }

    final String id;
    final ModelId model;
    final String key;
    final Cancellation cancellation;
    final long startedAt;
    final AtomicInteger answerTokens = new AtomicInteger();
    volatile Phase phase = Phase.LOADING;
    volatile @Nullable InstanceId instance;
    volatile int promptTokens;
    volatile int cachedTokens;
    volatile int readTokens;
    volatile Tally tally = Tally.NONE;
    volatile GenerationEvent.@Nullable Reason ending;
    volatile int reasoningTokens;
    volatile long firstTokenAt;
    volatile @Nullable Departure departure;
    /** The tokens that its instance was expected to have to read. */
    volatile int expectedTokens;

    private final WaitClock clock;
    private final RequestObserver observer;
    private boolean admitted;
    private boolean spoke;
    private long lastTokenAt;
    private GenerationEvent.Usage earlierRounds = new GenerationEvent.Usage(0, 0, 0, 0);

    LiveRequest(Caller caller, ModelId model, WaitClock clock, RequestObserver observer) {
        this.observer = observer;
        this.id = caller.requestId();
        this.key = caller.key().name();
        this.model = model;
        this.cancellation = caller.cancellation();
        this.clock = clock;
        this.startedAt = clock.nanoTime();
    }

    /** Over all its rounds. */
    GenerationEvent.Usage usage() {
        return earlierRounds.plus(
                new GenerationEvent.Usage(promptTokens, cachedTokens, answerTokens.get(), reasoningTokens));
    }

    void assignTo(InstanceId chosen, int unreadTokens) {
        instance = chosen;
        expectedTokens = unreadTokens;
        phase = Phase.QUEUED;
    }

    boolean isWaiting() {
        return phase == Phase.LOADING || phase == Phase.QUEUED || phase == Phase.RECOVERING;
    }

    void noteProgress(int read) {
        phase = Phase.PROMPT;
        readTokens = read;
        if (!admitted) {
            admitted = true;
            observer.admitted(model, Duration.ofNanos(clock.nanoTime() - startedAt));
        }
    }

    void noteToken() {
        long now = clock.nanoTime();
        phase = Phase.GENERATING;
        firstTokenAt = answerTokens.getAndIncrement() == 0 ? now : firstTokenAt;
        observer.token(model, !spoke, now - (spoke ? lastTokenAt : startedAt));
        spoke = true;
        lastTokenAt = now;
    }

    /** A prompt that no driver took costs its key nothing. */
    RequestObserver.Outcome outcome() {
        return new RequestObserver.Outcome(
                model,
                key,
                ending == null && cancellation.isCancelled() ? GenerationEvent.Reason.CANCELLED : ending,
                admitted || ending == GenerationEvent.Reason.STOP ? usage() : new GenerationEvent.Usage(0, 0, 0, 0),
                tally,
                Duration.ofNanos(clock.nanoTime() - startedAt),
                phase == Phase.UPSTREAM);
    }

    void nextRound() {
        earlierRounds = usage();
        promptTokens = 0;
        readTokens = 0;
        cachedTokens = 0;
        reasoningTokens = 0;
        answerTokens.set(0);
    }

    double tokensPerSecond() {
        return answerTokens.get() < 2 ? 0 : (answerTokens.get() - 1) * 1e9 / (double) (clock.nanoTime() - firstTokenAt);
    }

    ObjectNode describe(NodeId node) {
        return Json.object(
                "id",
                id,
                "node_id",
                node.value(),
                "key",
                key.isEmpty() ? null : key,
                "model",
                model.value(),
                "instance_id",
                Optional.ofNullable(instance).map(InstanceId::value).orElse(null),
                "phase",
                phase.name().toLowerCase(Locale.ROOT),
                "seconds",
                (double) (clock.nanoTime() - startedAt) / 1e9,
                "prompt_tokens",
                promptTokens,
                "cached_tokens",
                cachedTokens,
                "processed_tokens",
                readTokens,
                "generated_tokens",
                answerTokens.get(),
                "tokens_per_second",
                tokensPerSecond());
    }
}
