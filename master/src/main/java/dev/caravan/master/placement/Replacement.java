package dev.caravan.master.placement;

import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.id.RunnerId;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.model.Shard;
import dev.caravan.shared.model.Sharding;
import dev.caravan.shared.placement.PlacementRequest;
import dev.caravan.shared.placement.Preview;
import dev.caravan.shared.state.Assignment;
import dev.caravan.shared.state.ClusterState;
import dev.caravan.shared.state.Instance;
import dev.caravan.shared.state.KnownModel;
import dev.caravan.shared.telemetry.NodeTelemetry;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.function.Predicate;
import java.util.stream.Stream;

/** Finds another placement for an instance. The runner ids in it are placeholders. */
final class Replacement {
    private final Instance instance;
    private final ModelCard model;
    private final Planner planner;
    private final Site site;
    private final MemoryModel memory;
    private final List<Assignment> last;
    private final boolean canFetch;
    private int ids;

    Replacement(ClusterState state, Instance instance, Map<NodeId, NodeTelemetry> telemetry) {
        this.instance = instance;
        this.model = instance.model();
        this.planner = new Planner(
                Placement.without(state, List.of(instance.id())),
                telemetry,
                new PlacementRequest(model, instance.sharding(), 1, instance.allowedNodes(), instance.options()),
                () -> instance.id() + "-" + state.index() + "-" + ids++);
        this.site = planner.site();
        this.memory = MemoryModel.of(instance);
        this.last = instance.assignments().isEmpty() ? instance.displacement().parked() : instance.assignments();
        KnownModel known = state.models().get(model.id());
        this.canFetch = known != null
                && known.card().fingerprint().equals(model.fingerprint())
                && (!known.holders().isEmpty() || known.hub() != null);
    }

    Instance anywhere() {
        Optional<Instance> withSameCuts = exactly(last)
                .or(this::withSpares)
                .or(() -> exactly(instance.displacement().home()));
        if (withSameCuts.isPresent()) {
            return withSameCuts.get();
        }
        if (!canFetch) {
            return Placement.with(instance, List.of(), "No node that is up has the file of %s.".formatted(model.id()));
        }
        String reason = instance.allowedNodes().isEmpty()
                ? "No node is up."
                : "None of the nodes that it was placed among is up.";
        for (Sharding sharding : new LinkedHashSet<>(List.of(instance.sharding(), Sharding.PIPELINE))) {
            for (int least = Math.min(instance.minNodes(), planner.nodeCount());
                    least >= Placement.fewest(sharding);
                    least--) {
                switch (planner.fewestNodes(sharding, least)) {
                    case Preview.Possible possible -> {
                        return Placement.with(instance, possible.instance().assignments(), null);
                    }
                    case Preview.Impossible impossible -> reason = impossible.reason();
                }
            }
        }
        return Placement.with(instance, List.of(), reason);
    }

    /** Its first placement; or, if it has fewer nodes or another sharding than it asked for, any that has those. */
    Optional<Instance> asAskedFor(Predicate<NodeId> steady) {
        Predicate<Instance> onSteadyNodes = placed -> placed.assignments().stream()
                .map(Assignment::node)
                .allMatch(node -> steady.test(node)
                        || last.stream().anyMatch(held -> held.node().equals(node)));
        boolean diminished = !last.isEmpty()
                && (last.size() < instance.minNodes()
                        || Validation.shardingOf(last.getFirst().shard()) != instance.sharding());
        return exactly(instance.displacement().home())
                .or(() -> diminished
                                && canFetch
                                && planner.fewestNodes(instance.sharding(), instance.minNodes())
                                        instanceof Preview.Possible possible
                        ? Optional.of(
                                Placement.with(instance, possible.instance().assignments(), null))
                        : Optional.empty())
                .filter(onSteadyNodes);
    }

    private Optional<Instance> exactly(List<Assignment> placement) {
        List<Share> shares = sharesOf(placement);
        return shares.size() == placement.size() ? fitted(shares) : Optional.empty();
    }

    /** Those that are left keep their shards. Of two that cannot reach each other, either may give way. */
    private Optional<Instance> withSpares() {
        List<Share> left = sharesOf(last);
        Stream<List<Share>> withoutOne = left.stream()
                .filter(out -> left.stream().anyMatch(other -> site.areCutOff(out.node(), other.node())))
                .map(out -> left.stream()
                        .filter(share -> share.shard().rank() != out.shard().rank())
                        .toList());
        return Stream.concat(Stream.of(left), withoutOne)
                .filter(kept -> !kept.isEmpty())
                .flatMap(kept -> filledUp(kept).stream())
                .findFirst();
    }

    private Optional<Instance> filledUp(List<Share> kept) {
        List<Share> shares = new ArrayList<>(kept);
        for (Assignment held : last) {
            Shard shard = held.shard();
            if (shares.stream().noneMatch(share -> share.shard().equals(shard))) {
                site.candidates().stream()
                        .filter(spare -> shares.stream()
                                .noneMatch(share -> share.node().id().equals(spare.id())))
                        .sorted(Comparator.<Candidate, Boolean>comparing(spare -> !spare.holds(shard))
                                .thenComparing(spare -> !spare.holdsFile()))
                        .map(spare -> new Share(spare, shard))
                        .filter(share -> memory.fit(shard, share.node()) != null
                                && Fitting.obstacles(
                                                site,
                                                memory,
                                                Stream.concat(shares.stream(), Stream.of(share))
                                                        .toList())
                                        .isEmpty())
                        .findFirst()
                        .ifPresent(shares::add);
            }
        }
        shares.sort(Comparator.comparingInt(share -> share.shard().rank()));
        return shares.size() == last.size() ? fitted(shares) : Optional.empty();
    }

    private List<Share> sharesOf(List<Assignment> placement) {
        return placement.stream()
                .flatMap(held -> site.candidate(held.node()).map(node -> new Share(node, held.shard())).stream())
                .toList();
    }

    private Optional<Instance> fitted(List<Share> shares) {
        if (!canFetch && !shares.stream().allMatch(share -> share.node().held().contains(share.shard()))) {
            return Optional.empty();
        }
        // Experts go to the CPU here only if they were there before, since other cuts may do without that.
        boolean withHostMemory = Stream.concat(last.stream(), instance.displacement().home().stream())
                .anyMatch(held -> held.cpuExperts().layers() > 0);
        return Fitting.of(site, memory, model, shares, withHostMemory)
                .map(fit -> Placement.with(
                        instance, Fitting.assign(memory, fit, () -> new RunnerId(instance.id() + "-" + ids++)), null));
    }
}
