package dev.caravan.master.decision;

import dev.caravan.master.placement.Placement;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.id.InstanceId;
import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.id.RunnerId;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.state.Assignment;
import dev.caravan.shared.state.ClusterState;
import dev.caravan.shared.state.Command;
import dev.caravan.shared.state.Download;
import dev.caravan.shared.state.Event;
import dev.caravan.shared.state.Instance;
import dev.caravan.shared.state.KnownModel;
import dev.caravan.shared.state.Transitions;
import dev.caravan.shared.telemetry.NodeTelemetry;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.TreeMap;
import java.util.function.Predicate;
import java.util.function.Supplier;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/** What the master makes of a command: a pure function that gives events, or throws the reason for a refusal. */
public final class Decisions {
    private Decisions() {}

    public static List<Event> decide(ClusterState state, Command command) {
        return switch (command) {
            case Command.CreateInstance create -> create(state, create);
            case Command.DeleteInstance delete -> {
                require(
                        state.instances().containsKey(delete.instance()),
                        Failure.NOT_FOUND,
                        "There is no instance " + delete.instance() + ".");
                yield List.of(new Event.InstanceDeleted(delete.instance()));
            }
            case Command.ReportRunner report ->
                assignments(state).anyMatch(held -> held.runner().equals(report.runner()))
                        ? List.of(new Event.RunnerChanged(report.runner(), report.status()))
                        : List.of();
            case Command.ReportNode report ->
                state.nodes().containsKey(report.node().id())
                        ? List.of(new Event.NodeJoined(report.node()))
                        : List.of();
            case Command.ReportModels report -> holdings(state, report);
            case Command.AddHubModel add -> {
                KnownModel known = state.models().get(add.card().id());
                yield List.of(new Event.ModelChanged(new KnownModel(
                        add.card(),
                        known != null && sameFile(known, add.card()) ? known.holders() : Set.of(),
                        add.source())));
            }
            case Command.ForgetModel forget -> forget(state, forget.model());
            case Command.StartDownload start -> {
                require(
                        state.nodes().containsKey(start.node()),
                        Failure.NOT_FOUND,
                        "There is no node " + start.node() + ".");
                require(
                        state.models().containsKey(start.model()),
                        Failure.NOT_FOUND,
                        "There is no model " + start.model() + ".");
                yield List.of(new Event.DownloadChanged(
                        new Download(start.node(), start.model(), start.shard(), Download.Phase.PENDING, null)));
            }
            case Command.ReportDownload report -> {
                // A late report must not revive a download that was cancelled or deleted.
                boolean wanted = report.download().phase() == Download.Phase.COMPLETED
                        || state.downloads().stream()
                                .anyMatch(other ->
                                        Transitions.sameDownload(other, report.download()) && isUnfinished(other));
                yield wanted ? List.of(new Event.DownloadChanged(report.download())) : List.of();
            }
            case Command.CancelDownload cancel ->
                downloads(state, cancel.node(), cancel.model())
                        .filter(Decisions::isUnfinished)
                        .<Event>map(download -> new Event.DownloadChanged(new Download(
                                download.node(),
                                download.model(),
                                download.shard(),
                                Download.Phase.FAILED,
                                "Cancelled.")))
                        .toList();
            case Command.DeleteDownload delete ->
                downloads(state, delete.node(), delete.model())
                        .<Event>map(Event.DownloadRemoved::new)
                        .toList();
            case Command.ForgetDownload forget ->
                downloads(state, forget.node(), forget.model())
                        .filter(download ->
                                download.shard().equals(forget.shard()) && download.phase() == Download.Phase.COMPLETED)
                        .<Event>map(Event.DownloadRemoved::new)
                        .toList();
            case Command.SetModelSettings set -> settings(state, set);
        };
    }

    /**
     * Places again each instance that has lost a node or is waiting for one.
     *
     * @param expected absent nodes that are not given up on yet
     *
     * @deprecated Use {@link Recovery#decide}, which is also told of links that are cut.
     */
    @Deprecated
    public static List<Event> recover(
            ClusterState state,
            Map<NodeId, NodeTelemetry> telemetry,
            Predicate<NodeId> expected,
            Supplier<RunnerId> newRunner) {
        return Recovery.decide(state, new Recovery.Conditions(telemetry, expected, _ -> false, _ -> false, newRunner));
    }

    private static List<Event> create(ClusterState state, Command.CreateInstance create) {
        Instance instance = create.instance();
        require(
                !state.instances().containsKey(instance.id()),
                Failure.CONFLICT,
                "There is an instance " + instance.id() + " already.");
        require(
                assignments(state)
                        .noneMatch(held -> instance.assignments().stream()
                                .anyMatch(wanted -> wanted.runner().equals(held.runner()))),
                Failure.CONFLICT,
                "Another instance has one of those runner ids.");
        List<InstanceId> evicted = state.instances().values().stream()
                .filter(other -> other.automatic() && create.evict().contains(other.id()))
                .map(Instance::id)
                .toList();
        Placement.validate(state, instance, evicted);
        KnownModel known = state.models().get(instance.model().id());
        Instance placed = known == null ? instance : instance.withFile(instance.model(), known.holders());
        return Stream.<Event>concat(
                        evicted.stream().map(Event.InstanceDeleted::new), Stream.of(new Event.InstancePlaced(placed)))
                .toList();
    }

    /** Of two different files with one name, the model is the one that an instance runs, or else the one known first. */
    private static List<Event> holdings(ClusterState state, Command.ReportModels report) {
        Map<ModelId, KnownModel> after =
                new TreeMap<>(Transitions.apply(state, 0, 0, List.of(new Event.NodeLeft(report.node())))
                        .models());
        for (ModelCard card : report.models()) {
            KnownModel known = after.getOrDefault(card.id(), new KnownModel(card, Set.of(), null));
            if (!sameFile(known, card)
                    && known.hub() == null
                    && isRunning(state, card)
                    && !isRunning(state, known.card())) {
                known = new KnownModel(card, Set.of(), null);
            }
            if (sameFile(known, card)) {
                after.put(
                        card.id(),
                        // A later Caravan may describe the same file better, as when it has learnt to split it.
                        new KnownModel(
                                known.hub() == null
                                        ? withKnownProjector(card, known, report.node(), state)
                                        : known.card(),
                                Stream.concat(known.holders().stream(), Stream.of(report.node()))
                                        .collect(Collectors.toUnmodifiableSet()),
                                known.hub()));
            }
        }
        return Stream.<Event>concat(
                        state.models().keySet().stream()
                                .filter(id -> !after.containsKey(id))
                                .map(Event.ModelRemoved::new),
                        after.values().stream()
                                .filter(model -> !model.equals(
                                        state.models().get(model.card().id())))
                                .map(Event.ModelChanged::new))
                .toList();
    }

    /** Of the nodes that hold a model, only one may have its projector. */
    private static ModelCard withKnownProjector(ModelCard card, KnownModel known, NodeId reporter, ClusterState state) {
        ModelCard projector = known.card().projector();
        KnownModel file = projector == null ? null : state.models().get(projector.id());
        return card.projector() == null
                        && file != null
                        && file.holders().stream().anyMatch(holder -> !holder.equals(reporter))
                ? card.withProjector(projector)
                : card;
    }

    private static List<Event> forget(ClusterState state, ModelId model) {
        KnownModel known = state.models().get(model);
        if (known == null) {
            throw new CaravanException(Failure.NOT_FOUND, "There is no model " + model + ".");
        }
        require(
                state.instances().values().stream().noneMatch(instance -> instance.uses(model)),
                Failure.CONFLICT,
                model + " is in use. Remove its instances first.");
        require(
                known.holders().isEmpty(),
                Failure.CONFLICT,
                model + " is a file in a node's own folders, which Caravan never deletes. Move the file away.");
        return Stream.<Event>concat(
                        state.downloads().stream()
                                .filter(download -> download.model().equals(model))
                                .map(Event.DownloadRemoved::new),
                        Stream.of(new Event.ModelRemoved(model)))
                .toList();
    }

    private static List<Event> settings(ClusterState state, Command.SetModelSettings set) {
        for (String alias : set.settings().aliases()) {
            Stream.concat(
                            state.models().keySet().stream()
                                    .filter(id -> id.value().equalsIgnoreCase(alias)),
                            state.modelSettings().entrySet().stream()
                                    .filter(other ->
                                            other.getValue().aliases().stream().anyMatch(alias::equalsIgnoreCase))
                                    .map(Map.Entry::getKey))
                    .forEach(other -> require(
                            other.equals(set.model()),
                            Failure.CONFLICT,
                            "'" + alias + "' already names " + other + "."));
        }
        return List.of(new Event.SettingsChanged(set.model(), set.settings()));
    }

    private static boolean isRunning(ClusterState state, ModelCard card) {
        return state.instances().values().stream()
                .map(Instance::model)
                .anyMatch(model ->
                        model.id().equals(card.id()) && model.fingerprint().equals(card.fingerprint()));
    }

    private static boolean sameFile(KnownModel known, ModelCard card) {
        return known.card().fingerprint().equals(card.fingerprint());
    }

    private static boolean isUnfinished(Download download) {
        return download.phase() == Download.Phase.PENDING || download.phase() == Download.Phase.ONGOING;
    }

    private static Stream<Download> downloads(ClusterState state, NodeId node, ModelId model) {
        return state.downloads().stream()
                .filter(download ->
                        download.node().equals(node) && download.model().equals(model));
    }

    private static Stream<Assignment> assignments(ClusterState state) {
        return state.instances().values().stream().flatMap(instance -> instance.assignments().stream());
    }

    private static void require(boolean condition, Failure failure, String reason) {
        if (!condition) {
            throw new CaravanException(failure, reason);
        }
    }
}
