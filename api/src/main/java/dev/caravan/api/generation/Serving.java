package dev.caravan.api.generation;

import dev.caravan.api.chat.Conversation;
import dev.caravan.api.http.ApiError;
import dev.caravan.api.http.Cancellation;
import dev.caravan.api.media.MediaFiles;
import dev.caravan.api.prompt.ChatFormat;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.generation.CacheScope;
import dev.caravan.shared.generation.Vocabulary;
import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.port.Cluster;
import dev.caravan.shared.port.Engine;
import dev.caravan.shared.port.Engines;
import dev.caravan.shared.port.Placer;
import dev.caravan.shared.state.ClusterState;
import dev.caravan.shared.state.Command;
import dev.caravan.shared.state.Instance;
import dev.caravan.shared.state.ModelSettings;
import java.time.Duration;
import java.time.Instant;
import java.util.Comparator;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.Function;
import java.util.function.LongSupplier;
import java.util.function.Predicate;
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

    private record FormatKey(String fingerprint, @Nullable String template) {}

    private final Cluster cluster;
    private final Engines engines;
    private final Placer placer;
    private final ModelResolver resolver;
    private final WaitClock clock;
    private final InstanceWaiter waiter;
    private final Map<FormatKey, ChatFormat> formats = new ConcurrentHashMap<>();

    private final MediaFiles files;

    /** @deprecated Use the constructor that takes {@link MediaFiles}. */
    @Deprecated
    public Serving(Cluster cluster, Engines engines, Placer placer, ModelResolver resolver) {
        this(cluster, engines, placer, resolver, new MediaFiles(false));
    }

    public Serving(Cluster cluster, Engines engines, Placer placer, ModelResolver resolver, MediaFiles files) {
        this(cluster, engines, placer, resolver, files, WaitClock.SYSTEM);
    }

    Serving(
            Cluster cluster,
            Engines engines,
            Placer placer,
            ModelResolver resolver,
            MediaFiles files,
            WaitClock clock) {
        this.files = files;
        this.cluster = cluster;
        this.engines = engines;
        this.placer = placer;
        this.resolver = resolver;
        this.clock = clock;
        this.waiter = new InstanceWaiter(cluster, clock);
    }

    /** Resolves a name to a model that has an instance. */
    public ModelCard place(String name, Caller caller) {
        ModelCard model = resolver.resolve(name);
        if (model.isProjector()) {
            throw ApiError.invalid(
                    "%s is a projector. Name the model that it belongs to.".formatted(model.id()), "model");
        }
        if (cluster.state().instances().values().stream()
                .noneMatch(instance -> instance.model().id().equals(model.id()))) {
            if (!caller.hasFullKey()) {
                throw new ApiError(
                        403,
                        "inference_only",
                        "%s is not running, and an inference-only key cannot place it.".formatted(model.id()));
            }
            placer.placeOnDemand(model);
        }
        return model;
    }

    public <T> T withEngine(String model, Caller caller, Function<Target, T> work) throws InterruptedException {
        return run(place(model, caller).id(), caller, _ -> true, () -> 0, targets -> work.apply(targets.getFirst()));
    }

    /** For one request, whose texts no driver is to remember. */
    public Prompts newPrompts() {
        return new Prompts(this::formatOf, files, null);
    }

    Prompts newPrompts(CacheScope scope) {
        return new Prompts(this::formatOf, files, scope);
    }

    public int countTokens(String model, Caller caller, Conversation conversation) throws InterruptedException {
        return withEngine(
                model,
                caller,
                target -> newPrompts().of(target, conversation).tokens().size());
    }

    /** Removes the instances that were placed on demand. */
    public ModelCard unload(String name, Caller caller) {
        ModelCard model = resolver.resolve(name);
        if (!caller.hasFullKey()) {
            throw new ApiError(403, "inference_only", "An inference-only key cannot unload a model.");
        }
        cluster.state().instances().values().stream()
                .filter(instance ->
                        instance.automatic() && instance.model().id().equals(model.id()))
                .forEach(instance -> cluster.submit(new Command.DeleteInstance(instance.id()))
                        .join());
        return model;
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

    Map<String, Double> samplingDefaults(ModelId model) {
        return Optional.ofNullable(cluster.state().modelSettings().get(model))
                .map(ModelSettings::samplingDefaults)
                .orElse(Map.of());
    }

    /** {@code progress} grows as the work gets further, which forgives the losses before. */
    <T> T run(ModelId model, Caller caller, Predicate<Instance> willDo, LongSupplier progress, Work<T> work)
            throws InterruptedException {
        for (int losses = 1; ; losses++) {
            List<Instance> ready = waiter.awaitReady(model, willDo, caller.cancellation());
            ClusterState seen = cluster.state();
            long before = progress.getAsLong();
            List<Target> targets = List.of();
            try {
                // A prompt is made by the first, which should be one that sees or hears.
                targets = ready.stream()
                        .sorted(Comparator.comparing(
                                instance -> instance.model().projector() == null))
                        .map(instance -> new Target(instance, engines.of(instance.id())))
                        .toList();
                return work.run(targets);
            } catch (CaravanException e) {
                if (e.failure() != Failure.UNAVAILABLE) {
                    throw e;
                }
                boolean noticed = targets.stream().anyMatch(this::hasNewEngine)
                        || awaitNotice(seen, ready, caller.cancellation());
                losses = progress.getAsLong() > before ? 0 : losses;
                if (losses >= (noticed ? MAX_LOSSES : 2 * MAX_LOSSES)) {
                    throw new ApiError(
                            503,
                            "unavailable",
                            "A runner of %s failed: %s"
                                    .formatted(
                                            model,
                                            InstanceWaiter.errorOf(cluster.state(), ready)
                                                    .orElse(e.getMessage())));
                }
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
