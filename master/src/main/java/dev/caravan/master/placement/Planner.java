package dev.caravan.master.placement;

import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.id.InstanceId;
import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.id.RunnerId;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.model.Sharding;
import dev.caravan.shared.placement.FreeMemory;
import dev.caravan.shared.placement.PlacementRequest;
import dev.caravan.shared.placement.Preview;
import dev.caravan.shared.state.Assignment;
import dev.caravan.shared.state.ClusterState;
import dev.caravan.shared.state.Instance;
import dev.caravan.shared.state.InstanceOptions;
import dev.caravan.shared.telemetry.NodeTelemetry;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.function.Supplier;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** Finds, for one request and one state, the placement at each sharding and node count. */
final class Planner {
    static final int LONGEST_DEFAULT_CONTEXT = 32_768;
    private static final int SHORTEST_DEFAULT_CONTEXT = 4096;

    /** Cuts that the nodes hold already are kept unless new ones are faster by more than this. */
    private static final double WORTH_FETCHING = 1.15;

    /** In place of a number of marks, since such an instance may keep snapshots too. */
    private static final int ON_ONE_NODE = -1;

    /** One context length. */
    private record Attempt(InstanceOptions options, Map<Integer, MemoryModel> memoryByMarks) {}

    /** One order of the nodes, with its tables of cuts, each of which serves every node count. */
    private record Lineup(List<Candidate> nodes, boolean withHostMemory, Map<MemoryModel, PipelineCuts> cuts) {}

    private record LineupKey(Sharding sharding, boolean whole, boolean withHostMemory) {}

    private final PlacementRequest request;
    private final ModelCard model;
    private final Site site;
    private final SpeedModel speed;
    private final Supplier<String> newId;
    private final List<Attempt> attempts;
    private final boolean canOffload;
    private final boolean marksTakeMemory;
    private final Map<LineupKey, List<Lineup>> lineups = new HashMap<>();

    Planner(
            ClusterState state,
            Map<NodeId, NodeTelemetry> telemetry,
            PlacementRequest request,
            Supplier<String> newId) {
        this.request = request;
        this.model = request.model();
        this.site = new Site(state, telemetry, model, request.nodes());
        this.speed = new SpeedModel(model, site);
        this.newId = newId;
        this.marksTakeMemory = model.costs().layers().stream()
                .anyMatch(layer -> layer.slidingWindow() > 0 || layer.stateBytesPerSequence() > 0);
        InstanceOptions wanted = request.options();
        List<Integer> lengths = contextLengths();
        // Guessing takes memory, which a model that barely fits does without. A draft that was asked for is not given
        // up.
        this.attempts = Stream.concat(
                        lengths.stream().map(wanted::withContextLength),
                        request.options().contextLength() == 0
                                        && wanted.speculation()
                                        && wanted.draft() == null
                                        && guessingTakesMemory(wanted)
                                ? Stream.of(wanted.withContextLength(lengths.getLast())
                                        .withoutSpeculation())
                                : Stream.empty())
                .map(options -> new Attempt(options, new HashMap<>()))
                .toList();
        this.canOffload = memoryOf(attempts.getFirst(), Sharding.PIPELINE, 1).hasExperts()
                && site.candidates().stream().anyMatch(node -> node.hostBytes() > 0);
    }

    int nodeCount() {
        return site.candidates().size();
    }

    Site site() {
        return site;
    }

    /** It leaves experts on the CPU only if there is no other way on that many nodes. */
    Preview preview(Sharding sharding, int count) {
        Preview plain = preview(sharding, count, false);
        return plain instanceof Preview.Impossible && canOffload ? preview(sharding, count, true) : plain;
    }

    /** The placement on the fewest nodes from {@code least} up, or the most telling reason why there is none. */
    Preview fewestNodes(Sharding sharding, int least) {
        Preview plain = fewestNodes(sharding, least, false);
        return plain instanceof Preview.Impossible && canOffload ? fewestNodes(sharding, least, true) : plain;
    }

    private Preview fewestNodes(Sharding sharding, int least, boolean withHostMemory) {
        Preview result = preview(sharding, least, withHostMemory);
        for (int count = least + 1; count <= nodeCount() && result instanceof Preview.Impossible before; count++) {
            result = preview(sharding, count, withHostMemory);
            if (result instanceof Preview.Impossible now && now.failure() != Failure.DOES_NOT_FIT) {
                String both = before.failure() == Failure.DOES_NOT_FIT
                        ? before.reason() + " " + now.reason()
                        : before.reason();
                return new Preview.Impossible(sharding, before.nodeCount(), before.failure(), both);
            }
        }
        return result;
    }

    private Preview preview(Sharding sharding, int count, boolean withHostMemory) {
        String refusal = refusal(sharding, count);
        if (refusal != null) {
            return new Preview.Impossible(sharding, count, Failure.INVALID_REQUEST, refusal);
        }
        List<Lineup> usable =
                lineups.computeIfAbsent(new LineupKey(sharding, count == 1, withHostMemory), this::lineUp).stream()
                        .filter(lineup -> lineup.nodes.size() >= count)
                        .toList();
        if (usable.isEmpty()) {
            return new Preview.Impossible(
                    sharding,
                    count,
                    Failure.INVALID_REQUEST,
                    "%s cannot go on %d nodes. %s"
                            .formatted(
                                    model.id(), count, String.join(" ", site.obstacles(site.candidates(), sharding))));
        }
        List<Share> held = HeldShards.find(site.candidates(), model, sharding, count);
        for (Attempt attempt : attempts) {
            Optional<Preview.Possible> fresh = usable.stream()
                    .map(lineup -> shares(sharding, count, attempt, lineup))
                    .filter(shares -> !shares.isEmpty())
                    .findFirst()
                    .map(shares -> possible(sharding, attempt, shares));
            Optional<Preview.Possible> asHeld = Fitting.of(
                            site, memoryOf(attempt, sharding, count), model, held, withHostMemory)
                    .map(shares -> possible(sharding, attempt, shares))
                    .filter(old -> fresh.filter(
                                    anew -> isClearlyFaster(anew, old) || replicasBeside(anew) < replicasBeside(old))
                            .isEmpty());
            if (asHeld.isPresent() || fresh.isPresent()) {
                return asHeld.orElseGet(fresh::orElseThrow);
            }
        }
        Attempt shortest = attempts.getLast();
        Lineup roomiest = usable.getLast();
        return new Preview.Impossible(
                sharding,
                count,
                Failure.DOES_NOT_FIT,
                Shortfall.explain(
                        model,
                        sharding,
                        shortest.options,
                        memoryOf(shortest, sharding, count),
                        site.together(roomiest.nodes.subList(0, count), withHostMemory)));
    }

    private int replicasBeside(Preview.Possible placed) {
        return placed.instance().assignments().stream()
                .mapToInt(held -> site.replicasOn(held.node()))
                .sum();
    }

    private static boolean isClearlyFaster(Preview.Possible anew, Preview.Possible old) {
        return anew.promptRate() > WORTH_FETCHING * old.promptRate()
                || anew.decodeRate() > WORTH_FETCHING * old.decodeRate();
    }

    private List<Lineup> lineUp(LineupKey key) {
        return (key.whole ? Lineups.forOneNode(site) : Lineups.forSplit(site, key.sharding))
                .stream()
                        .map(nodes -> nodes.stream()
                                .map(node ->
                                        key.withHostMemory ? node : node.with(new FreeMemory.Room(node.freeBytes(), 0)))
                                .toList())
                        .map(nodes -> new Lineup(nodes, key.withHostMemory, new HashMap<>()))
                        .toList();
    }

    private List<Share> shares(Sharding sharding, int count, Attempt attempt, Lineup lineup) {
        List<Candidate> first = lineup.nodes.subList(0, count);
        List<Candidate> nodes = site.sharesMemory() ? site.together(first, lineup.withHostMemory) : first;
        MemoryModel memory = memoryOf(attempt, sharding, count);
        if (sharding == Sharding.TENSOR) {
            return TensorWeights.across(memory, nodes);
        }
        return (site.sharesMemory()
                        ? new PipelineCuts(model, memory, nodes)
                        : lineup.cuts.computeIfAbsent(memory, _ -> new PipelineCuts(model, memory, lineup.nodes)))
                .across(count);
    }

    private Preview.Possible possible(Sharding sharding, Attempt attempt, List<Share> shares) {
        List<Assignment> assignments =
                Fitting.assign(memoryOf(attempt, sharding, shares.size()), shares, () -> new RunnerId(newId.get()));
        SpeedModel.Pace pace = speed.predict(assignments, attempt.options.draft());
        Instance instance = new Instance(
                new InstanceId(newId.get()), model, sharding, shares.size(), attempt.options, assignments, false, null);
        return new Preview.Possible(
                sharding, shares.size(), instance.confinedTo(request.nodes()), 1 / pace.prompt(), 1 / pace.decode());
    }

    private MemoryModel memoryOf(Attempt attempt, Sharding sharding, int count) {
        int stages = sharding == Sharding.TENSOR || !marksTakeMemory ? 1 : count;
        boolean onOneNode = count == 1 && marksTakeMemory;
        return attempt.memoryByMarks.computeIfAbsent(
                onOneNode ? ON_ONE_NODE : attempt.options.marks(stages),
                _ -> new MemoryModel(model, attempt.options, stages, onOneNode));
    }

    private boolean guessingTakesMemory(InstanceOptions options) {
        return marksTakeMemory || model.costs().extras().predicts(options, false);
    }

    private List<Integer> contextLengths() {
        if (request.options().contextLength() > 0) {
            return List.of(request.options().contextLength());
        }
        int longest = Math.min(
                model.contextLength() > 0 ? model.contextLength() : SHORTEST_DEFAULT_CONTEXT, LONGEST_DEFAULT_CONTEXT);
        return Stream.iterate(
                        longest,
                        length -> length == longest || length >= SHORTEST_DEFAULT_CONTEXT,
                        length -> length / 2)
                .toList();
    }

    private @Nullable String refusal(Sharding sharding, int count) {
        if (count > nodeCount()) {
            return "%s was asked for on %d nodes, but there %s."
                    .formatted(model.id(), count, nodeCount() == 1 ? "is only one" : "are " + nodeCount());
        }
        return Validation.splitRefusal(model, sharding, count);
    }
}
