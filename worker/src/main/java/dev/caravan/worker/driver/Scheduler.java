package dev.caravan.worker.driver;

import static com.google.common.base.Preconditions.checkState;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.ContextExceededException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.generation.CacheScope;
import dev.caravan.shared.generation.Forecast;
import dev.caravan.shared.generation.MediaTokens;
import dev.caravan.shared.generation.Sampling;
import dev.caravan.shared.generation.TokenEvent;
import dev.caravan.shared.generation.TokenRequest;
import dev.caravan.worker.cache.PrefixCache;
import dev.caravan.worker.cache.TokenList;
import dev.caravan.worker.guess.GuessSource;
import dev.caravan.worker.media.MediaReader;
import dev.caravan.worker.media.PromptMedia;
import dev.caravan.worker.sampling.Sampler;
import dev.caravan.worker.sampling.TopLogits;
import dev.caravan.worker.shard.Backbone;
import dev.caravan.worker.vocabulary.Tokenizer;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.List;
import java.util.Optional;
import java.util.Queue;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentLinkedQueue;
import java.util.concurrent.TimeUnit;
import java.util.function.BooleanSupplier;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;

/**
 * The driver's loop: continuous batching with chunked prefill, speculative decoding and a prefix cache, over a ring of
 * stages. Start reading here.
 *
 * <p>A <b>step</b> is one forward pass. Each of its <b>rows</b> is one token of one request. It goes to the shards as an
 * {@code Order}, which puts cache operations before the rows; a {@link PlannedStep} adds whose each row is. A request
 * is a {@link Generation}. While it runs it has a <b>slot</b>, one of llama.cpp's sequences, in which each token takes a
 * <b>cell</b> of the KV cache. A <b>guess</b> is a draft token.
 *
 * <p>Each call of {@link #work} takes in arrivals, drops what was cancelled, sends steps until each stage has one, and
 * reads the oldest step if it has come round. {@link StepPlanner} fills a step in this order:
 *
 * <ol>
 *   <li><b>Admit</b> those who wait, oldest first, while there are slots, and cells for their whole prompts. One whose
 *       prefix another is computing lets others pass, and then starts from that prefix. One that waits for cells lets
 *       short prompts pass, until those that it found running have ended.
 *   <li><b>Decode:</b> the newest token of each answer, followed by guesses where they pay. The answers go in as many
 *       groups as there are stages.
 *   <li><b>Prefill:</b> a chunk of prompt tokens. The prompt with least left goes first, but the oldest does in one step
 *       of four. While anyone waits for a token, {@link PromptPace} sizes the chunk by time. A picture's rows take a step
 *       of their own, in turn with the rest.
 *   <li><b>Guess ahead,</b> if there was nothing else and a stage would idle: a step of guesses alone, which continues
 *       a step that has not come round yet.
 * </ol>
 *
 * When cells run out, idle prefixes leave first. Then the youngest request is preempted: it gives up its slot, keeps its
 * tokens, and waits at the head of the queue. {@link StepReader} samples each token as if nothing had been guessed. At
 * the first guess that differs, it cuts the slot back, and the steps in flight behind that guess are stale.
 *
 * <p>The invariants, which {@code SchedulerPropertiesTest} checks after every call:
 *
 * <ul>
 *   <li>One thread does all of this. Other threads only queue arrivals, cancel, and ask for a forecast.
 *   <li>Steps come round in the order that they were sent, and every shard sees the same operations. So a slot's tokens
 *       are what the shards will hold once all that was sent has run, and no step is sent without its cells.
 *   <li>A running request's slot agrees with its tokens as far as both go. A slot that is behind has tokens to send; one
 *       that is ahead holds guesses, which no other prompt may start from.
 *   <li>Operations run before their step's rows, so a request with rows in the step being filled is not preempted. Nor
 *       is one that waits for logits.
 *   <li>Only a stale step's rows may be skipped, and operations that undo them are already on their way.
 *   <li>The oldest request is never preempted, and fits the context alone, so every request ends.
 * </ul>
 */
public final class Scheduler implements Workload {
    /** How many requests may wait for a sequence. */
    public static final int QUEUE_LENGTH = 256;

    private static final long IDLE_BEFORE_SPILL_NANOS = TimeUnit.MILLISECONDS.toNanos(500);

    /** Counting the cells in use takes too long for every step. */
    private static final long MEASURE_EVERY_NANOS = TimeUnit.MILLISECONDS.toNanos(250);

    private final DriverSettings settings;
    private final Backbone backbone;
    private final Tokenizer tokenizer;
    private final PrefixCache cache;
    private final MediaReader media;
    private final Runnable wake;
    private final PromptPace pace;
    private final Backlog backlog;
    private final Queue<Generation> arrivals = new ConcurrentLinkedQueue<>();
    private final Deque<PlannedStep> inFlight = new ArrayDeque<>();
    private final Deque<PlannedStep> spare = new ArrayDeque<>();
    private final Outbox outbox = new Outbox();
    private final Speculator speculator;
    private final Roster roster;
    private final StepPlanner planner;
    private final StepReader reader;
    private long busyAt;
    private long measuredAt;
    private volatile double cacheUse;
    private volatile @Nullable CaravanException abandoned;

    /** {@code wake} ends the compute thread's wait between calls of {@link #work}. */
    public Scheduler(
            DriverSettings settings, Backbone backbone, Tokenizer tokenizer, PrefixCache cache, Runnable wake) {
        this(settings, backbone, tokenizer, cache, List.of(GuessSource.NGRAMS), MediaReader.NONE, wake);
    }

    public Scheduler(
            DriverSettings settings,
            Backbone backbone,
            Tokenizer tokenizer,
            PrefixCache cache,
            List<GuessSource> guesses,
            MediaReader media,
            Runnable wake) {
        this.media = media;
        this.settings = settings;
        this.backbone = backbone;
        this.tokenizer = tokenizer;
        this.cache = cache;
        this.wake = wake;
        this.speculator = new Speculator(settings, backbone.stages(), cache, guesses);
        this.pace = new PromptPace(settings.chunks().efficient(), backbone.stages());
        this.backlog = new Backlog(settings, pace);
        this.roster = new Roster(cache, settings, tokenizer, backlog::remove);
        this.planner = new StepPlanner(settings, backbone.stages(), roster, cache, speculator, pace);
        this.reader = new StepReader(backbone, tokenizer, roster, speculator);
    }

    @Override
    public Generation generate(TokenRequest request, AnswerListener listener) {
        validate(request);
        PromptMedia files = media.locate(request);
        Sampler sampler = new Sampler(tokenizer, request, settings.contextLength());
        Generation generation = new Generation(
                request,
                files,
                sampler,
                speculator.newGuesses(),
                settings.contextLength(),
                outbox.delaying(listener),
                wake);
        generation.expectCached(
                generation.reusesCache()
                        ? Math.min(cache.estimateMatch(generation.tokens()), generation.length() - 1)
                        : 0);
        if (!backlog.add(generation)) {
            generation.end();
            throw new CaravanException(Failure.OVERLOADED, "The model is busy: " + backlog.describe() + ".");
        }
        arrivals.add(generation);
        wake.run();
        Optional.ofNullable(abandoned).ifPresent(this::turnAwayArrivals);
        return generation;
    }

    @Override
    public CompletableFuture<Void> embed(
            List<List<Integer>> inputs, Consumer<float[]> onVector, BooleanSupplier cancelled) {
        throw new CaravanException(
                Failure.INVALID_REQUEST, "This model generates text. Embeddings need an embedding model.");
    }

    /** @deprecated Use {@link #forecast}. */
    @Deprecated
    @Override
    public int cachedPrefix(List<Integer> tokens) {
        return cache.estimateMatch(TokenList.of(tokens));
    }

    @Override
    public Forecast forecast(List<Integer> tokens, CacheScope scope) {
        TokenList prompt = TokenList.of(tokens, scope);
        return backlog.forecast(prompt, cache.estimateMatch(prompt));
    }

    @Override
    public double cacheUse() {
        return cacheUse;
    }

    @Override
    public void warmUp(Runnable onDone) {
        generate(
                new TokenRequest(
                        "warm-up",
                        List.of(0, 0),
                        List.of(),
                        1,
                        Sampling.GREEDY,
                        null,
                        false,
                        TokenRequest.NO_LOGPROBS,
                        false),
                new AnswerListener() {
                    @Override
                    public void onEvent(TokenEvent event) {
                        if (event instanceof TokenEvent.Finished) {
                            onDone.run();
                        }
                    }

                    @Override
                    public void onFailure(CaravanException failure) {
                        if (abandoned == null) {
                            throw failure;
                        }
                    }
                });
    }

    @Override
    public boolean work() {
        for (Generation arrival = arrivals.poll(); arrival != null; arrival = arrivals.poll()) {
            reader.begin(arrival);
        }
        roster.dropCancelled();
        reader.failUnencodable();
        cache.trimParked();
        cache.spillParked();
        if (!roster.isEmpty()) {
            busyAt = System.nanoTime();
        } else if (inFlight.isEmpty() && System.nanoTime() - busyAt > IDLE_BEFORE_SPILL_NANOS) {
            cache.spillOne();
        }
        while (planner.fill(spareStep(), inFlight)) {
            PlannedStep step = spare.removeFirst();
            step.noteSubmitted(System.nanoTime());
            inFlight.add(step);
            backbone.submit(step.order);
            outbox.flush();
            speculator.followPrompts(step, roster.running().size());
        }
        measure();
        outbox.flush();
        PlannedStep oldest = inFlight.peekFirst();
        if (oldest != null && oldest.isStale()) {
            oldest.order.markStale();
        }
        if (oldest == null || !backbone.finish(oldest.order)) {
            return speculator.useWait(inFlight);
        }
        spare.add(inFlight.removeFirst());
        complete(oldest);
        return true;
    }

    @Override
    public void abandon(CaravanException cause) {
        abandoned = cause;
        outbox.flush();
        roster.abandon().forEach(generation -> generation.fail(cause));
        turnAwayArrivals(cause);
    }

    private void measure() {
        if (roster.isEmpty()) {
            cacheUse = 0;
        } else if (cacheUse == 0 || System.nanoTime() - measuredAt > MEASURE_EVERY_NANOS) {
            cacheUse = cache.partInUse();
            measuredAt = System.nanoTime();
        }
    }

    private PlannedStep spareStep() {
        if (spare.isEmpty()) {
            spare.add(new PlannedStep(cache));
        }
        return spare.getFirst();
    }

    private void turnAwayArrivals(CaravanException cause) {
        for (Generation arrival; (arrival = arrivals.poll()) != null; ) {
            arrival.fail(cause);
        }
    }

    private void complete(PlannedStep step) {
        if (step.order.totalNanos() > 0 && !step.order.isStale()) {
            speculator.observe(step);
            pace.observe(step.promptRows(), step.order.totalNanos());
        }
        if (step.reloads()) {
            cache.finishReload(!step.order.reloadFailed());
        } else {
            checkState(!step.order.reloadFailed(), "A shard has lost a part of the prefix cache");
        }
        if (step.reloads() || step.hasPrompt()) {
            roster.noteChange();
        }
        reader.read(step);
    }

    private void validate(TokenRequest request) {
        if (request.prompt().isEmpty()) {
            throw new CaravanException(Failure.INVALID_REQUEST, "The prompt is empty.");
        }
        if (request.prompt().size() >= settings.contextLength()) {
            throw new ContextExceededException(request.prompt().size(), settings.contextLength());
        }
        if (request.topLogprobs() < TokenRequest.NO_LOGPROBS || request.topLogprobs() > TopLogits.CAPACITY) {
            throw new CaravanException(
                    Failure.INVALID_REQUEST, "top_logprobs must be from 0 to %d.".formatted(TopLogits.CAPACITY));
        }
        if (request.scoredTokens() < 0
                || request.scoredTokens() >= request.prompt().size()) {
            throw new CaravanException(Failure.INVALID_REQUEST, "A prompt's first token cannot be scored.");
        }
        for (int token : TokenList.unboxed(request.prompt())) {
            if (!MediaTokens.isMedia(token)) {
                tokenizer.requireKnown(token, "The prompt");
            }
        }
        tokenizer.requireKnown(request.resumed(), "The answer so far");
    }
}
