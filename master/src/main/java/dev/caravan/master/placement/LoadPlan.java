package dev.caravan.master.placement;

import dev.caravan.proto.loading.LoadingWire.Report;
import dev.caravan.proto.loading.LoadingWire.Report.Want;
import dev.caravan.proto.loading.LoadingWire.Round;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.id.InstanceId;
import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.size.Durations;
import dev.caravan.shared.state.ClusterState;
import dev.caravan.shared.state.Command;
import dev.caravan.shared.state.Event;
import dev.caravan.shared.state.Instance;
import dev.caravan.shared.state.KnownModel;
import dev.caravan.shared.state.Transitions;
import dev.caravan.shared.telemetry.NodeTelemetry;
import java.time.Duration;
import java.util.Comparator;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import java.util.Set;
import java.util.TreeMap;
import java.util.function.BinaryOperator;
import java.util.function.Supplier;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * The one place that decides which models are loaded on demand: a pure function of the state and of what the nodes report.
 *
 * <p>Wants are served oldest first. A model that must make way first <em>drains</em>: nodes let no further request take hold
 * of it. It is unloaded only once they have all been told that, and have then reported that nothing holds it. Those who came
 * for it meanwhile are next in line, so it comes back.
 */
final class LoadPlan {
    /**
     * What to tell the nodes, and what to do first.
     *
     * @param event says for the log what the command does
     * @param nextExpiry until a model has been idle for its keep-alive
     */
    record Outcome(Round round, @Nullable Command command, String event, Duration nextExpiry) {}

    private final ClusterState state;
    private final Map<NodeId, NodeTelemetry> telemetry;
    private final Set<String> drained;
    private final Supplier<String> newId;
    private final List<Want> wants;
    private final Map<String, Report.Rest> rests;
    private final Set<String> held;

    private final Round.Builder round = Round.newBuilder();
    /** Each draining model, with the reason that those who want it are given. */
    private final Map<String, String> draining = new TreeMap<>();
    /** Models that older wants are about to take hold of. */
    private final Set<String> promised = new HashSet<>();

    private @Nullable Blocked blocked;
    private @Nullable Command command;
    private String event = "";

    /** The oldest want that waits for memory. */
    private record Blocked(Want want, List<InstanceId> victims, boolean crowded) {}

    private LoadPlan(
            ClusterState state,
            Map<NodeId, NodeTelemetry> telemetry,
            List<Report> reports,
            Set<String> drained,
            Supplier<String> newId) {
        this.state = state;
        this.telemetry = telemetry;
        this.drained = drained;
        this.newId = newId;
        this.wants = reports.stream()
                .flatMap(report -> report.getWantsList().stream())
                .sorted(Comparator.comparingLong((Want want) -> -want.getAgeMillis())
                        .thenComparing(Want::getId))
                .toList();
        this.rests = reports.stream()
                .flatMap(report -> report.getRestsList().stream())
                .collect(Collectors.toMap(
                        Report.Rest::getModel,
                        rest -> rest,
                        BinaryOperator.minBy(Comparator.comparing((Report.Rest rest) -> !rest.getUsed())
                                .thenComparingLong(Report.Rest::getIdleMillis))));
        this.held = wants.stream()
                .filter(want -> want.getStage() == Want.Stage.HOLDING && serves(state, new ModelId(want.getModel()), 0))
                .map(Want::getModel)
                .collect(Collectors.toSet());
    }

    /** {@code drained} are the models that every node knew to be draining when it reported. */
    static Outcome decide(
            ClusterState state,
            Map<NodeId, NodeTelemetry> telemetry,
            List<Report> reports,
            Set<String> drained,
            Supplier<String> newId) {
        LoadPlan plan = new LoadPlan(state, telemetry, reports, drained, newId);
        for (Want want : plan.wants) {
            if (want.getStage() != Want.Stage.HOLDING) {
                plan.round.putVerdicts(
                        want.getId(), want.getStage() == Want.Stage.CLEARING ? plan.clear(want) : plan.serve(want));
            }
        }
        Duration nextExpiry = plan.expire();
        return new Outcome(
                plan.round.addAllDraining(plan.draining.keySet()).build(), plan.command, plan.event, nextExpiry);
    }

    /** Whether loading could add nothing. What a user has placed or set is not for a request to change. */
    static boolean serves(ClusterState state, ModelId model, int contextLength) {
        boolean fixed = state.settingsOf(model).loading().options().contextLength() > 0;
        return state.instancesOf(model).stream()
                .anyMatch(instance -> !instance.automatic()
                        || (!instance.assignments().isEmpty()
                                && (fixed || instance.options().contextLength() >= contextLength)));
    }

    private Round.Verdict clear(Want want) {
        boolean clear = drain(List.of(want.getModel()), "It is being unloaded.");
        return verdict("Requests are still using it.").setClear(clear).build();
    }

    private Round.Verdict serve(Want want) {
        if (draining.containsKey(want.getModel())) {
            return verdict(draining.get(want.getModel()))
                    .setCrowded(blocked != null && blocked.crowded)
                    .build();
        }
        if (serves(state, new ModelId(want.getModel()), want.getContextLength())) {
            promised.add(want.getModel());
            return verdict("It is its turn.").build();
        }
        try {
            return verdict(load(want, choose(state, want)))
                    .setCrowded(blocked != null && blocked.crowded)
                    .build();
        } catch (CaravanException refusal) {
            return verdict(Objects.requireNonNull(refusal.getMessage()))
                    .setFailure(refusal.failure().name())
                    .build();
        }
    }

    /** Returns what the want waits for. */
    private String load(Want want, LoadChoice.Load load) {
        if (blocked != null && !passes(load, blocked)) {
            return "It waits its turn behind a request for %s.".formatted(blocked.want.getModel());
        }
        List<String> victims = load.victims().stream().map(this::modelOf).toList();
        boolean crowded = victims.stream()
                .anyMatch(victim ->
                        !victim.equals(want.getModel()) && (held.contains(victim) || promised.contains(victim)));
        blocked = new Blocked(want, load.victims(), crowded);
        if (drain(victims, "It is making way for an earlier request for %s.".formatted(want.getModel()))) {
            order(
                    new Command.CreateInstance(load.instance(), load.victims()),
                    "Loading %s with a context of %d%s"
                            .formatted(
                                    want.getModel(),
                                    load.instance().options().contextLength(),
                                    victims.isEmpty() ? "" : ", in place of " + String.join(", ", victims)));
            return "It is being placed.";
        }
        return "It waits for the requests that are using %s to end.".formatted(String.join(" and ", victims));
    }

    /** A later model need not wait if it fits as things are, and would cost the earlier one nothing. */
    private boolean passes(LoadChoice.Load load, Blocked earlier) {
        if (command != null || !load.victims().isEmpty()) {
            return false;
        }
        try {
            ClusterState after = Transitions.apply(
                    state, state.epoch(), state.index(), List.of(new Event.InstancePlaced(load.instance())));
            return earlier.victims.containsAll(choose(after, earlier.want).victims());
        } catch (CaravanException noRoomLeft) {
            return false;
        }
    }

    private LoadChoice.Load choose(ClusterState within, Want want) {
        ModelId id = new ModelId(want.getModel());
        ModelCard model = Optional.ofNullable(within.models().get(id))
                .map(KnownModel::card)
                .orElseThrow(() ->
                        new CaravanException(Failure.UNAVAILABLE, "No node in the cluster has %s now.".formatted(id)));
        Map<Boolean, List<InstanceId>> byUse = automaticIn(within)
                .filter(instance -> !instance.model().id().equals(id))
                // Those that are draining go first, so that the choice does not wander while it waits for them.
                .sorted(Comparator.comparing((Instance instance) -> !drained.contains(nameOf(instance)))
                        .thenComparingLong(instance -> -restOf(instance).getIdleMillis()))
                .collect(Collectors.partitioningBy(
                        instance -> held.contains(nameOf(instance))
                                || promised.contains(nameOf(instance))
                                || !state.instances().containsKey(instance.id()),
                        Collectors.mapping(Instance::id, Collectors.toList())));
        return new LoadChoice(within, telemetry, model, newId)
                .choose(
                        want.getContextLength(),
                        byUse.getOrDefault(false, List.of()),
                        byUse.getOrDefault(true, List.of()));
    }

    /** Returns whether they can be unloaded now. One that an older want is about to hold drains from the next round. */
    private boolean drain(List<String> models, String reason) {
        models.stream()
                .filter(model -> !promised.contains(model))
                .forEach(model -> draining.putIfAbsent(model, reason));
        return models.stream()
                .allMatch(model -> drained.contains(model) && !held.contains(model) && !promised.contains(model));
    }

    private Duration expire() {
        long soonest = Durations.FOR_EVER.toMillis();
        for (Instance instance : automaticIn(state).toList()) {
            Report.Rest rest = restOf(instance);
            if (!rest.hasKeepAliveMillis()
                    || wants.stream().anyMatch(want -> want.getModel().equals(nameOf(instance)))) {
                continue;
            }
            if (rest.getIdleMillis() < rest.getKeepAliveMillis()) {
                soonest = Math.min(soonest, rest.getKeepAliveMillis() - rest.getIdleMillis());
            } else if (drain(List.of(nameOf(instance)), "It was about to be unloaded.")) {
                order(
                        new Command.DeleteInstance(instance.id()),
                        "Unloading %s, which has been idle for %d s"
                                .formatted(nameOf(instance), rest.getIdleMillis() / 1000));
            }
        }
        return Duration.ofMillis(soonest);
    }

    /** One at a time, since each changes what the next would be. */
    private void order(Command next, String description) {
        if (command == null) {
            command = next;
            event = description;
        }
    }

    private Report.Rest restOf(Instance instance) {
        return rests.getOrDefault(nameOf(instance), Report.Rest.getDefaultInstance());
    }

    private String modelOf(InstanceId id) {
        return nameOf(Objects.requireNonNull(state.instances().get(id)));
    }

    private static Stream<Instance> automaticIn(ClusterState state) {
        return state.instances().values().stream()
                .filter(Instance::automatic)
                .sorted(Comparator.comparing(Instance::id));
    }

    private static String nameOf(Instance instance) {
        return instance.model().id().value();
    }

    private static Round.Verdict.Builder verdict(String reason) {
        return Round.Verdict.newBuilder().setReason(reason);
    }
}
