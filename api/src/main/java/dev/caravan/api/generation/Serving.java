package dev.caravan.api.generation;

import dev.caravan.api.chat.Conversation;
import dev.caravan.api.http.ApiError;
import dev.caravan.api.http.Cancellation;
import dev.caravan.api.media.MediaFiles;
import dev.caravan.api.prompt.ChatFormat;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.ContextExceededException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.generation.CacheScope;
import dev.caravan.shared.generation.Vocabulary;
import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.port.Cluster;
import dev.caravan.shared.port.Engine;
import dev.caravan.shared.port.Engines;
import dev.caravan.shared.port.Hold;
import dev.caravan.shared.port.Placer;
import dev.caravan.shared.state.ClusterState;
import dev.caravan.shared.state.Command;
import dev.caravan.shared.state.Fallback;
import dev.caravan.shared.state.Instance;
import dev.caravan.shared.state.ModelSettings;
import java.time.Duration;
import java.time.Instant;
import java.util.Comparator;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import java.util.concurrent.CompletionException;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.Function;
import java.util.function.ToIntFunction;
import org.jspecify.annotations.Nullable;

/** Gets a request to an engine: it resolves the model, places it if need be, and outlasts a lost runner. */
public final class Serving {
    /** A request that ends this many runners without getting further may be what ends them. */
    private static final int MAX_LOSSES = 3;

    /** How long the state may lag behind a broken connection. */
    private static final Duration STATE_LAG = Duration.ofSeconds(4);

    private static final Duration POLL = Duration.ofMillis(20);
    private static final int MAX_FORMATS = 32;

    /** A ready instance and its driver. */
    public record Target(Instance instance, Engine engine) {}

    /** Work that is tried again if it fails as unavailable. */
    public interface Work<T> {
        T run(List<Target> targets) throws InterruptedException;
    }

    /** What work that has begun needs of the instance that goes on with it. */
    interface Needs {
        Needs ANY = new Needs() {};

        default boolean areMetBy(Instance instance) {
            return true;
        }

        default int contextLength() {
            return 0;
        }

        /** Grows as the work gets further, which forgives the losses before. */
        default long progress() {
            return 0;
        }
    }

    private record FormatKey(String fingerprint, @Nullable String template) {}

    private final Cluster cluster;
    private final Engines engines;
    private final Placer placer;
    private final ModelResolver resolver;
    private final WaitClock clock;
    private final InstanceWaiter waiter;
    private final Reachable reachable;
    private final Map<FormatKey, ChatFormat> formats = new ConcurrentHashMap<>();

    private final MediaFiles files;
    private final @Nullable LiveRequests requests;

    /** @deprecated Use the constructor that takes {@link MediaFiles}. */
    @Deprecated
    public Serving(Cluster cluster, Engines engines, Placer placer, ModelResolver resolver) {
        this(cluster, engines, placer, resolver, new MediaFiles(false));
    }

    public Serving(Cluster cluster, Engines engines, Placer placer, ModelResolver resolver, MediaFiles files) {
        this(cluster, engines, placer, resolver, files, null, WaitClock.SYSTEM);
    }

    /** Its embeddings and scores are listed and counted among those requests. */
    public Serving(
            Cluster cluster,
            Engines engines,
            Placer placer,
            ModelResolver resolver,
            MediaFiles files,
            LiveRequests requests) {
        this(cluster, engines, placer, resolver, files, requests, WaitClock.SYSTEM);
    }

    Serving(
            Cluster cluster,
            Engines engines,
            Placer placer,
            ModelResolver resolver,
            MediaFiles files,
            @Nullable LiveRequests requests,
            WaitClock clock) {
        this.requests = requests;
        this.files = files;
        this.cluster = cluster;
        this.engines = engines;
        this.placer = placer;
        this.resolver = resolver;
        this.clock = clock;
        this.waiter = new InstanceWaiter(cluster, clock);
        this.reachable = new Reachable(engines, clock);
    }

    /** Resolves a name to a model that has an instance. Nothing holds it there afterwards. */
    public ModelCard place(String name, Caller caller) {
        ModelCard model = resolver.resolve(name);
        try (ModelHold hold = hold(name, caller)) {
            hold.await();
            return model;
        } catch (InterruptedException e) {
            Thread.currentThread().interrupt();
            throw new CaravanException(Failure.UNAVAILABLE, "The request was interrupted.", e);
        }
    }

    /** It does not wait. */
    ModelHold hold(String name, Caller caller) {
        ModelCard model = resolver.resolve(name);
        if (model.isProjector()) {
            throw ApiError.invalid(
                    "%s is a projector. Name the model that it belongs to.".formatted(model.id()), "model");
        }
        if (!caller.key().loadsModels()
                && cluster.state().instancesOf(model.id()).isEmpty()) {
            throw new ApiError(
                    403,
                    "inference_only",
                    "%s is not running, and an inference-only key cannot place it unless the node has --allow-on-demand."
                            .formatted(model.id()));
        }
        return new ModelHold(model, caller, placer, clock);
    }

    public <T> T withEngine(String model, Caller caller, Function<Target, T> work) throws InterruptedException {
        try (ModelHold hold = hold(model, caller)) {
            return run(hold, Needs.ANY, targets -> work.apply(targets.getFirst()));
        }
    }

    /** As {@link #withEngine}, for work that runs the model on inputs with so many tokens. */
    public <T> T compute(String model, Caller caller, Function<Target, T> work, ToIntFunction<T> tokens)
            throws InterruptedException {
        if (requests == null) {
            return withEngine(model, caller, work);
        }
        try (ModelHold hold = hold(model, caller)) {
            LiveRequest live = requests.add(caller, hold.model(), clock);
            try {
                T result = run(hold, Needs.ANY, targets -> {
                    live.instance = targets.getFirst().instance().id();
                    live.phase = LiveRequest.Phase.PROMPT;
                    return work.apply(targets.getFirst());
                });
                live.promptTokens = tokens.applyAsInt(result);
                live.ending = GenerationEvent.Reason.STOP;
                return result;
            } finally {
                requests.remove(live);
            }
        } catch (ContextExceededException e) {
            throw new ApiError(
                    400,
                    "context_length_exceeded",
                    "An input has %d tokens, and this model's maximum context length is %d tokens. Shorten the input, or send it in parts."
                            .formatted(e.promptTokens(), e.contextLength()));
        }
    }

    /** For one request, whose texts no driver is to remember. Files that it fetches count against no budget. */
    public Prompts newPrompts() {
        return new Prompts(this::formatOf, files, null);
    }

    Prompts newPrompts(Caller caller, @Nullable CacheScope scope) {
        return new Prompts(this::formatOf, filesOf(caller), scope);
    }

    public MediaFiles filesOf(Caller caller) {
        return new MediaFiles(
                files.fetchesUrls(),
                caller.memory(),
                files.conversions().of(caller.key().id()));
    }

    public int countTokens(String model, Caller caller, Conversation conversation) throws InterruptedException {
        return withEngine(
                model,
                caller,
                target -> newPrompts(caller, null)
                        .of(target, conversation)
                        .tokens()
                        .size());
    }

    /** Removes the instances that were placed on demand, once the requests that are using them have ended. */
    public ModelCard unload(String name, Caller caller) {
        ModelCard model = resolver.resolve(name);
        if (!caller.hasFullKey()) {
            throw new ApiError(403, "inference_only", "An inference-only key cannot unload a model.");
        }
        if (cluster.state().instancesOf(model.id()).stream().noneMatch(Instance::automatic)) {
            return model;
        }
        try (Hold cleared = placer.clear(model.id())) {
            ModelHold.await(cleared, caller, clock, () -> {});
            cluster.state().instancesOf(model.id()).stream()
                    .filter(Instance::automatic)
                    .forEach(this::delete);
            return model;
        } catch (InterruptedException e) {
            Thread.currentThread().interrupt();
            throw new CaravanException(Failure.UNAVAILABLE, "The request was interrupted.", e);
        }
    }

    public ChatFormat formatOf(Target target) {
        FormatKey key = new FormatKey(
                target.instance().model().fingerprint(),
                target.instance().options().chatTemplate());
        Vocabulary vocabulary = target.engine().vocabulary();
        if (formats.size() >= MAX_FORMATS) {
            formats.clear();
        }
        return formats.computeIfAbsent(key, _ -> ChatFormat.of(vocabulary, key.template()));
    }

    WaitClock clock() {
        return clock;
    }

    Map<String, Double> samplingDefaults(String name) {
        return samplingDefaults(resolver.resolve(name).id());
    }

    Map<String, Double> samplingDefaults(ModelId model) {
        return Optional.ofNullable(cluster.state().modelSettings().get(model))
                .map(ModelSettings::samplingDefaults)
                .orElse(Map.of());
    }

    <T> T run(ModelHold hold, Needs needs, Work<T> work) throws InterruptedException {
        for (int losses = 1; ; losses++) {
            List<Instance> ready = awaitReady(hold, needs);
            ClusterState seen = cluster.state();
            long before = needs.progress();
            List<Target> targets = List.of();
            try {
                // A prompt is made by the first, which should be one that sees or hears.
                targets = reachable.among(ready.stream()
                        .sorted(Comparator.comparing(
                                instance -> instance.model().projector() == null))
                        .toList());
                return work.run(targets);
            } catch (CaravanException e) {
                if (e.failure() != Failure.UNAVAILABLE) {
                    throw e;
                }
                boolean noticed =
                        targets.stream().anyMatch(this::hasNewEngine) || awaitNotice(seen, ready, hold.cancellation());
                losses = needs.progress() > before ? 0 : losses;
                if (losses >= (noticed ? MAX_LOSSES : 2 * MAX_LOSSES)) {
                    throw new ApiError(
                            503,
                            "unavailable",
                            "A runner of %s failed: %s"
                                    .formatted(
                                            hold.model(),
                                            InstanceWaiter.errorOf(cluster.state(), ready)
                                                    .orElse(e.getMessage())));
                }
            }
        }
    }

    /** A model that was loaded on demand and has lost its nodes takes its turn for the memory that is left. */
    private List<Instance> awaitReady(ModelHold hold, Needs needs) throws InterruptedException {
        try {
            hold.await();
        } catch (CaravanException refusal) {
            // It has a code of its own, since it is about the model, and may be logged.
            throw refusal.failure() == Failure.INVALID_REQUEST && !(refusal instanceof ApiError)
                    ? new ApiError(400, "cannot_load", Objects.requireNonNull(refusal.getMessage()))
                    : refusal;
        }
        while (true) {
            try {
                return waiter.awaitReady(hold.model(), needs::areMetBy, hold.cancellation(), () -> hold.checkWait(0));
            } catch (ApiError unavailable) {
                List<Instance> instances = cluster.state().instancesOf(hold.model());
                boolean stranded = !instances.isEmpty()
                        && instances.stream()
                                .allMatch(instance -> instance.automatic()
                                        && instance.assignments().isEmpty());
                if (!stranded || hold.cancellation().isCancelled() || !hold.reload(needs.contextLength())) {
                    if (instances.stream()
                            .allMatch(instance -> instance.assignments().isEmpty())) {
                        hold.fallBackFor(Fallback.Cause.NO_ROOM);
                    }
                    throw unavailable;
                }
            }
        }
    }

    private void delete(Instance instance) {
        try {
            cluster.submit(new Command.DeleteInstance(instance.id())).join();
        } catch (CompletionException e) {
            // Another request may have unloaded it first.
            if (cluster.state().instances().containsKey(instance.id())) {
                throw e;
            }
        }
    }

    /** The driver is reached by another path now, or has been linked again, so there is nothing to wait for. */
    private boolean hasNewEngine(Target tried) {
        try {
            return !engines.of(tried.instance().id()).equals(tried.engine());
        } catch (CaravanException notReady) {
            return false;
        }
    }

    /** Waits for the state to show the loss, so that the next try does not go to the same dead runner. */
    private boolean awaitNotice(ClusterState seen, List<Instance> tried, Cancellation cancellation)
            throws InterruptedException {
        for (Instant deadline = clock.instant().plus(STATE_LAG);
                clock.instant().isBefore(deadline) && !clock.await(cancellation::await, POLL); ) {
            ClusterState now = cluster.state();
            if (tried.stream()
                    .anyMatch(instance -> !now.isReady(instance)
                            || instance.assignments().stream()
                                    .anyMatch(held ->
                                            !now.statusOf(held.runner()).equals(seen.statusOf(held.runner()))))) {
                return true;
            }
        }
        return false;
    }
}
