package dev.caravan.master.placement;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.id.CommandId;
import dev.caravan.shared.id.InstanceId;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.model.Sharding;
import dev.caravan.shared.placement.PlacementRequest;
import dev.caravan.shared.placement.Preview;
import dev.caravan.shared.port.Cluster;
import dev.caravan.shared.port.Placer;
import dev.caravan.shared.port.Telemetry;
import dev.caravan.shared.state.Assignment;
import dev.caravan.shared.state.ClusterState;
import dev.caravan.shared.state.Command;
import dev.caravan.shared.state.Instance;
import dev.caravan.shared.state.InstanceOptions;
import java.time.Duration;
import java.time.Instant;
import java.time.InstantSource;
import java.util.Comparator;
import java.util.Iterator;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.UUID;
import java.util.concurrent.CompletionException;
import java.util.function.Function;
import java.util.stream.Collectors;

/** Placement on any node: it plans on the local state, and the master checks the result against its own. */
public final class PlacementService implements Placer {
    /** An automatic instance that was used this recently may be in mid-answer, so its memory is waited for. */
    private static final Duration IN_USE = Duration.ofSeconds(5);

    static final Duration LONGEST_WAIT = Duration.ofMinutes(2);

    /** Lets time pass on the clock. */
    interface Sleeper {
        void sleep(Duration time) throws InterruptedException;
    }

    private final Cluster cluster;
    private final Telemetry telemetry;
    private final InstantSource clock;
    private final Sleeper sleeper;

    public PlacementService(Cluster cluster, Telemetry telemetry) {
        this(cluster, telemetry, InstantSource.system(), Thread::sleep);
    }

    PlacementService(Cluster cluster, Telemetry telemetry, InstantSource clock, Sleeper sleeper) {
        this.cluster = cluster;
        this.telemetry = telemetry;
        this.clock = clock;
        this.sleeper = sleeper;
    }

    @Override
    public List<Preview> previews(PlacementRequest request) {
        ClusterState state = cluster.state();
        List<Preview> asItIs = Placement.previews(state, telemetry.latest(), request, PlacementService::newId);
        boolean fits = asItIs.stream()
                .anyMatch(preview -> preview instanceof Preview.Possible && !Placement.offloads(preview));
        return fits
                ? asItIs
                : Placement.previews(
                        Placement.without(state, unloadable(state)),
                        telemetry.latest(),
                        request,
                        PlacementService::newId);
    }

    @Override
    public Instance plan(PlacementRequest request) {
        ClusterState state = cluster.state();
        List<InstanceId> unloadable = unloadable(state);
        for (int unloaded = 0; ; unloaded++) {
            switch (Placement.best(
                    Placement.without(state, unloadable.subList(0, unloaded)),
                    telemetry.latest(),
                    request,
                    PlacementService::newId)) {
                case Preview.Possible possible -> {
                    // An idle model gives way before this one is slowed down.
                    if (!Placement.offloads(possible) || unloaded == unloadable.size()) {
                        return possible.instance();
                    }
                }
                case Preview.Impossible impossible -> {
                    if (unloaded == unloadable.size()) {
                        throw Eviction.refusal(state, impossible);
                    }
                }
            }
        }
    }

    @Override
    public void create(CommandId command, Instance requested) {
        Instance instance = checked(requested);
        submit(command, instance, awaitRoom(instance));
    }

    /** With the memory that each of its shards takes. */
    Instance checked(Instance requested) {
        Validation.checkOptions(requested.options());
        Validation.checkShards(
                requested.model(),
                requested.assignments().stream().map(Assignment::shard).toList());
        return Placement.with(requested, measured(requested), null);
    }

    /** The automatic instances that must go, least recently used first. */
    List<InstanceId> victimsOf(Instance instance) {
        ClusterState state = cluster.state();
        return Eviction.victims(state, instance, unloadable(state));
    }

    void submit(CommandId command, Instance instance, List<InstanceId> victims) {
        try {
            cluster.submit(command, new Command.CreateInstance(instance, victims))
                    .join();
        } catch (CompletionException e) {
            throw e.getCause() instanceof CaravanException refusal ? refusal : e;
        }
    }

    /** @deprecated Use {@link OnDemandPlacer#hold}. */
    @Deprecated
    @Override
    public void placeOnDemand(ModelCard model) {
        try {
            if (!isPlaced(model)) {
                Instance planned = planOnDemand(model);
                create(
                        CommandId.random(),
                        new Instance(
                                planned.id(),
                                planned.model(),
                                planned.sharding(),
                                1,
                                planned.options(),
                                planned.assignments(),
                                true,
                                null));
            }
        } catch (CaravanException e) {
            // Another request may have placed it first.
            if (!isPlaced(model)) {
                throw e;
            }
        }
    }

    /** Nobody asked for the draft or the projector here, so the model does without them if it must. */
    private Instance planOnDemand(ModelCard model) {
        ModelCard draft = cluster.state().draftOf(model.id()).orElse(null);
        try {
            return plan(new PlacementRequest(
                    model,
                    Sharding.PIPELINE,
                    1,
                    Set.of(),
                    InstanceOptions.withContext(0).withDraft(draft)));
        } catch (CaravanException e) {
            if (e.failure() != Failure.DOES_NOT_FIT || (draft == null && model.projector() == null)) {
                throw e;
            }
            return plan(PlacementRequest.of(model.withProjector(null)));
        }
    }

    /** With the memory that each shard takes, once every instance that may be unloaded is gone. */
    private List<Assignment> measured(Instance requested) {
        ClusterState state = cluster.state();
        Validation.checkNodes(state, requested);
        Site site =
                new Site(Placement.without(state, unloadable(state)), telemetry.latest(), requested.model(), Set.of());
        MemoryModel memory = MemoryModel.of(requested);
        List<Share> shares = requested.assignments().stream()
                .map(given -> new Share(site.candidate(given.node()).orElseThrow(), given.shard()))
                .toList();
        List<String> obstacles = Fitting.obstacles(site, memory, shares);
        if (!obstacles.isEmpty()) {
            throw new CaravanException(Failure.DOES_NOT_FIT, String.join(" ", obstacles));
        }
        Iterator<Assignment> given = requested.assignments().iterator();
        // What does not fit is left for the master to refuse, with its figures.
        return Fitting.inMemory(site, memory, shares, true)
                .map(fitted -> Fitting.assign(memory, fitted, () -> given.next().runner()))
                .orElseGet(() -> requested.assignments().stream()
                        .map(held ->
                                new Assignment(held.runner(), held.node(), held.shard(), memory.bytesFor(held.shard())))
                        .toList());
    }

    private boolean isPlaced(ModelCard model) {
        return cluster.state().instances().values().stream()
                .anyMatch(instance -> instance.model().id().equals(model.id()));
    }

    private List<InstanceId> awaitRoom(Instance instance) {
        Instant deadline = clock.instant().plus(LONGEST_WAIT);
        while (true) {
            if (instance.automatic() && isPlaced(instance.model())) {
                // Another request has placed it meanwhile, so the master will refuse this one, and nothing need go.
                return List.of();
            }
            List<InstanceId> victims = victimsOf(instance);
            if (victims.stream()
                    .allMatch(victim -> lastUsed(victim).plus(IN_USE).isBefore(clock.instant()))) {
                return victims;
            }
            if (clock.instant().isAfter(deadline)) {
                throw new CaravanException(
                        Failure.OVERLOADED,
                        "%s needs the memory of a model that is still answering."
                                .formatted(instance.model().id()));
            }
            try {
                sleeper.sleep(IN_USE.dividedBy(10));
            } catch (InterruptedException e) {
                Thread.currentThread().interrupt();
                throw new CaravanException(Failure.UNAVAILABLE, "Placement was interrupted.", e);
            }
        }
    }

    private List<InstanceId> unloadable(ClusterState state) {
        Map<InstanceId, Instant> used = state.instances().values().stream()
                .filter(Instance::automatic)
                .map(Instance::id)
                .collect(Collectors.toMap(Function.identity(), this::lastUsed));
        return used.entrySet().stream()
                .sorted(Map.Entry.comparingByValue())
                .map(Map.Entry::getKey)
                .toList();
    }

    private Instant lastUsed(InstanceId instance) {
        return telemetry.latest().values().stream()
                .map(node -> node.lastUsed().getOrDefault(instance, Instant.EPOCH))
                .max(Comparator.naturalOrder())
                .orElse(Instant.EPOCH);
    }

    private static String newId() {
        return UUID.randomUUID().toString();
    }
}
