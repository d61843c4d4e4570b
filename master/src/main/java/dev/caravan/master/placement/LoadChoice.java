package dev.caravan.master.placement;

import dev.caravan.shared.id.InstanceId;
import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.placement.PlacementRequest;
import dev.caravan.shared.placement.Preview;
import dev.caravan.shared.state.ClusterState;
import dev.caravan.shared.state.Instance;
import dev.caravan.shared.state.InstanceOptions;
import dev.caravan.shared.state.LoadSettings;
import dev.caravan.shared.telemetry.NodeTelemetry;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.OptionalInt;
import java.util.function.Supplier;
import java.util.stream.IntStream;
import java.util.stream.Stream;

/** How a model that a request names would be loaded, by its settings, and what would make way for it. Pure functions. */
final class LoadChoice {
    private static final int SHORTEST_OFFERED = 1024;

    /** The instance is automatic. */
    record Load(Instance instance, List<InstanceId> victims) {}

    private final ClusterState state;
    private final Map<NodeId, NodeTelemetry> telemetry;
    private final ModelCard model;
    private final LoadSettings settings;
    private final Supplier<String> newId;
    /** Its own automatic instance, which a load replaces. */
    private final List<InstanceId> replaced;

    LoadChoice(ClusterState state, Map<NodeId, NodeTelemetry> telemetry, ModelCard model, Supplier<String> newId) {
        this.state = state;
        this.telemetry = telemetry;
        this.model = model;
        this.settings = state.settingsOf(model.id()).loading();
        this.newId = newId;
        this.replaced = state.instancesOf(model.id()).stream()
                .filter(Instance::automatic)
                .map(Instance::id)
                .toList();
    }

    /**
     * Idle instances go before the context is cut, and busy ones only if there is no other way. Both lists are in the order
     * in which their instances should go. Fails with the reason if the model would not fit even then.
     */
    Load choose(int leastContext, List<InstanceId> idle, List<InstanceId> busy) {
        List<InstanceId> all = Stream.concat(idle.stream(), busy.stream()).toList();
        Preview alone = null;
        for (PlacementRequest request : requests()) {
            alone = best(request, leastContext, all);
            if (alone instanceof Preview.Possible unhindered) {
                return best(request, leastContext, idle) instanceof Preview.Possible beside
                                && (!Placement.offloads(beside) || Placement.offloads(unhindered))
                        ? withFewestVictims(request, leastContext, idle, beside)
                        : withFewestVictims(request, leastContext, all, unhindered);
            }
        }
        throw Eviction.refusal(state, (Preview.Impossible) Objects.requireNonNull(alone));
    }

    /** The longest that it has, or that it could be given by unloading what requests have loaded. */
    OptionalInt contextOffered() {
        List<Instance> instances = state.instancesOf(model.id());
        IntStream held =
                instances.stream().mapToInt(instance -> instance.options().contextLength());
        if (instances.size() > replaced.size()) {
            return held.max();
        }
        List<InstanceId> automatic = state.instances().values().stream()
                .filter(Instance::automatic)
                .map(Instance::id)
                .toList();
        // An embedding model's memory grows with its longest input, so it keeps the default.
        int[] lengths = IntStream.concat(
                        IntStream.iterate(
                                model.capabilities().contains("text") ? model.contextLength() : 0,
                                length -> length >= SHORTEST_OFFERED,
                                length -> length / 2),
                        IntStream.of(0))
                .toArray();
        OptionalInt loadable = requests().stream()
                .flatMap(request -> Arrays.stream(lengths).mapToObj(length -> best(request, length, automatic)))
                .flatMap(preview -> preview instanceof Preview.Possible possible ? Stream.of(possible) : Stream.empty())
                .mapToInt(possible -> possible.instance().options().contextLength())
                .findFirst();
        return IntStream.concat(held, loadable.stream()).max();
    }

    /** Nobody asked for the draft or the projector just now, so the model does without them if it must. */
    private List<PlacementRequest> requests() {
        ModelCard draft = state.draftOf(model.id())
                .filter(_ -> settings.options().speculation())
                .orElse(null);
        return Stream.of(
                        request(model, settings.options().withDraft(draft)),
                        request(model.withProjector(null), settings.options()))
                .distinct()
                .toList();
    }

    private PlacementRequest request(ModelCard card, InstanceOptions options) {
        return new PlacementRequest(card, settings.sharding(), settings.minNodes(), settings.nodes(), options);
    }

    /** Growing empties the cache, so it goes to the next power of two where that fits, and to no less than the default. */
    private Preview best(PlacementRequest request, int leastContext, List<InstanceId> gone) {
        int rounded = Integer.highestOneBit(Math.max(1, 2 * leastContext - 1));
        List<Integer> lengths = leastContext == 0 || settings.options().contextLength() > 0
                ? List.of(settings.options().contextLength())
                : Stream.of(Math.max(rounded, Planner.LONGEST_DEFAULT_CONTEXT), rounded, leastContext)
                        .map(length -> Math.max(leastContext, Math.min(length, model.contextLength())))
                        .distinct()
                        .toList();
        ClusterState room = Placement.without(
                state, Stream.concat(replaced.stream(), gone.stream()).toList());
        Preview preview = null;
        for (int i = 0; i < lengths.size() && !(preview instanceof Preview.Possible); i++) {
            preview = Placement.best(
                    room,
                    telemetry,
                    request(request.model(), request.options().withContextLength(lengths.get(i))),
                    newId);
        }
        return Objects.requireNonNull(preview);
    }

    private Load withFewestVictims(
            PlacementRequest request, int leastContext, List<InstanceId> candidates, Preview.Possible goal) {
        Instance planned = IntStream.range(0, candidates.size())
                .mapToObj(count -> best(request, leastContext, candidates.subList(0, count)))
                .flatMap(preview -> preview instanceof Preview.Possible possible && isAsGood(possible, goal)
                        ? Stream.of(possible)
                        : Stream.empty())
                .findFirst()
                .orElse(goal)
                .instance();
        Instance automatic = new Instance(
                        planned.id(),
                        planned.model(),
                        planned.sharding(),
                        settings.minNodes(),
                        planned.options(),
                        planned.assignments(),
                        true,
                        null)
                .confinedTo(settings.nodes());
        return new Load(
                automatic,
                Stream.concat(
                                replaced.stream(),
                                Eviction.victims(Placement.without(state, replaced), automatic, candidates).stream())
                        .toList());
    }

    private static boolean isAsGood(Preview.Possible one, Preview.Possible goal) {
        return one.instance().options().contextLength()
                        >= goal.instance().options().contextLength()
                && (!Placement.offloads(one) || Placement.offloads(goal));
    }
}
