package dev.caravan.master.placement;

import dev.caravan.shared.id.RunnerId;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.model.Shard;
import dev.caravan.shared.placement.FreeMemory;
import dev.caravan.shared.state.Assignment;
import java.util.ArrayList;
import java.util.List;
import java.util.Objects;
import java.util.Optional;
import java.util.function.Supplier;
import java.util.stream.Stream;

/** Puts shards that are cut already on nodes that are chosen already. */
final class Fitting {
    private Fitting() {}

    /** The shares, with the memory that their nodes have together, if nothing stands in their way. */
    static Optional<List<Share>> of(
            Site site, MemoryModel memory, ModelCard model, List<Share> wanted, boolean withHostMemory) {
        if (wanted.isEmpty()
                || !Validation.areShardsOf(
                        model, wanted.stream().map(Share::shard).toList())
                || !obstacles(site, memory, wanted).isEmpty()) {
            return Optional.empty();
        }
        return inMemory(site, memory, wanted, withHostMemory);
    }

    /** Memory is asked of each node in turn, so that those on one machine need not take even parts of it. */
    static Optional<List<Share>> inMemory(Site site, MemoryModel memory, List<Share> wanted, boolean withHostMemory) {
        FreeMemory free = site.memory();
        List<Share> fitted = new ArrayList<>();
        for (Share share : wanted) {
            FreeMemory.Room room = free.of(share.node().id());
            Candidate node = share.node().with(withHostMemory ? room : new FreeMemory.Room(room.layerBytes(), 0));
            Footprint footprint = memory.fit(share.shard(), node);
            if (footprint == null) {
                return Optional.empty();
            }
            free.take(node.id(), footprint.memoryBytes(), footprint.cpuExperts().bytes());
            fitted.add(new Share(node, share.shard()));
        }
        return Optional.of(fitted);
    }

    /** All but a lack of memory, in whole sentences. */
    static List<String> obstacles(Site site, MemoryModel memory, List<Share> shares) {
        return Stream.concat(
                        site
                                .obstacles(
                                        shares.stream().map(Share::node).toList(),
                                        Validation.shardingOf(shares.getFirst().shard()))
                                .stream(),
                        shares.stream()
                                .filter(share -> !share.node().holds(share.shard())
                                        && memory.diskBytes(share.shard())
                                                > share.node().freeDisk())
                                .map(share -> Shortfall.ofDisk(share.node(), memory.diskBytes(share.shard())) + "."))
                .toList();
    }

    /** For shares that are known to fit. */
    static List<Assignment> assign(MemoryModel memory, List<Share> shares, Supplier<RunnerId> newRunner) {
        List<Integer> weights = shares.getFirst().shard() instanceof Shard.Tensor first ? first.weights() : List.of();
        long[] rankBytes = weights.isEmpty() ? new long[0] : memory.rankBytes(weights);
        double[] fractions = weights.isEmpty() ? new double[0] : memory.fractions(weights);
        return shares.stream()
                .map(share -> {
                    int rank = share.shard().rank();
                    Footprint footprint = Objects.requireNonNull(
                            weights.isEmpty()
                                    ? memory.fit(share.shard(), share.node())
                                    : memory.fitRank(rankBytes[rank], fractions[rank], share.node()));
                    return new Assignment(
                            newRunner.get(),
                            share.node().id(),
                            share.shard(),
                            footprint.memoryBytes(),
                            footprint.cpuExperts());
                })
                .toList();
    }
}
