package dev.caravan.worker.driver;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.ContextExceededException;
import dev.caravan.shared.failure.Failure;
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
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.BooleanSupplier;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;

/** The driver's loop: requests join and leave between steps, and each stage of a pipeline has a step of its own. */
public final class Scheduler implements Workload {
    /** How many requests may wait for a sequence. */
    public static final int QUEUE_LENGTH = 256;

    private static final long IDLE_BEFORE_SPILL_NANOS = TimeUnit.MILLISECONDS.toNanos(500);

    private final DriverSettings settings;
    private final Backbone backbone;
    private final Tokenizer tokenizer;
    private final PrefixCache cache;
    private final MediaReader media;
    private final Runnable wake;
    private final AtomicInteger requests = new AtomicInteger();
    private final Queue<Generation> arrivals = new ConcurrentLinkedQueue<>();
    private final Deque<Plan> inFlight = new ArrayDeque<>();
    private final Deque<Plan> spare = new ArrayDeque<>();
    private final Outbox outbox = new Outbox();
    private final Speculator speculator;
    private final Roster roster;
    private final StepPlanner planner;
    private final StepReader reader;
    private long busyAt;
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
        this.roster = new Roster(cache, settings.contextLength(), speculator, requests::decrementAndGet);
        this.planner = new StepPlanner(settings, backbone.stages(), roster, cache, speculator);
        this.reader = new StepReader(backbone, tokenizer, roster, speculator, settings);
    }

    @Override
    public Generation generate(TokenRequest request, AnswerListener listener) {
        validate(request);
        PromptMedia files = media.locate(request);
        Sampler sampler = new Sampler(tokenizer, request, settings.contextLength());
        if (requests.incrementAndGet() > settings.parallelSequences() + QUEUE_LENGTH) {
            requests.decrementAndGet();
            sampler.close();
            throw new CaravanException(
                    Failure.OVERLOADED,
                    "The model is busy: %d requests are running and %d are waiting."
                            .formatted(settings.parallelSequences(), QUEUE_LENGTH));
        }
        Generation generation = new Generation(request, files, sampler, outbox.delaying(listener), wake);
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

    @Override
    public int cachedPrefix(List<Integer> tokens) {
        return cache.estimateMatch(TokenList.of(tokens));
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
        if (!roster.isEmpty()) {
            busyAt = System.nanoTime();
        } else if (inFlight.isEmpty() && System.nanoTime() - busyAt > IDLE_BEFORE_SPILL_NANOS) {
            cache.spillOne();
        }
        while (planner.fill(sparePlan(), inFlight)) {
            Plan plan = spare.removeFirst();
            plan.submittedAt = System.nanoTime();
            inFlight.add(plan);
            backbone.submit(plan.order);
            outbox.flush();
            speculator.followPrompts(plan, roster.running().size());
        }
        outbox.flush();
        Plan oldest = inFlight.peekFirst();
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
        roster.abandon().forEach(generation -> fail(generation, cause));
        turnAwayArrivals(cause);
    }

    private Plan sparePlan() {
        if (spare.isEmpty()) {
            spare.add(new Plan(settings.parallelSequences(), cache));
        }
        return spare.getFirst();
    }

    private void turnAwayArrivals(CaravanException cause) {
        for (Generation arrival; (arrival = arrivals.poll()) != null; ) {
            fail(arrival, cause);
        }
    }

    private static void fail(Generation generation, CaravanException cause) {
        generation.sampler.close();
        generation.listener.onFailure(cause);
    }

    private void complete(Plan plan) {
        speculator.observe(plan);
        if (plan.reloads) {
            cache.finishReload(!plan.order.reloadFailed());
        }
        if (plan.reloads || plan.hasPrompt) {
            roster.noteChange();
        }
        reader.read(plan);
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
        tokenizer.requireKnown(
                request.prompt().stream()
                        .filter(token -> !MediaTokens.isMedia(token))
                        .toList(),
                "The prompt");
        tokenizer.requireKnown(request.resumed(), "The answer so far");
    }
}
