package dev.caravan.master.placement;

import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.model.Shard;
import dev.caravan.shared.model.Sharding;
import java.util.Comparator;
import java.util.List;
import java.util.stream.Stream;

/** Finds a whole split among the shards that nodes have on their disks, which then need fetch nothing. */
final class HeldShards {
    private static final int MOST_TRIES = 2000;

    private final List<Share> held;
    private final int count;
    private final int layers;
    private int tries;

    private HeldShards(List<Share> held, int count, int layers) {
        this.held = held;
        this.count = count;
        this.layers = layers;
    }

    /** The shares in rank order, or nothing. */
    static List<Share> find(List<Candidate> nodes, ModelCard model, Sharding sharding, int count) {
        List<Share> held = nodes.stream()
                .flatMap(node -> node.held().stream()
                        .filter(shard -> shard.worldSize() == count
                                && (shard instanceof Shard.Tensor) == (sharding == Sharding.TENSOR))
                        .sorted(Comparator.comparing(Shard::toString))
                        .map(shard -> new Share(node, shard)))
                .toList();
        return new HeldShards(held, count, model.layerCount()).complete(List.of());
    }

    private List<Share> complete(List<Share> first) {
        if (first.size() == count) {
            return first;
        }
        for (Share next : held) {
            if (follows(first, next) && tries++ < MOST_TRIES) {
                List<Share> whole =
                        complete(Stream.concat(first.stream(), Stream.of(next)).toList());
                if (!whole.isEmpty()) {
                    return whole;
                }
            }
        }
        return List.of();
    }

    private boolean follows(List<Share> first, Share next) {
        if (next.shard().rank() != first.size()
                || first.stream()
                        .anyMatch(share -> share.node().id().equals(next.node().id()))) {
            return false;
        }
        return switch (next.shard()) {
            case Shard.Pipeline stage ->
                stage.startLayer()
                                == (first.isEmpty()
                                        ? 0
                                        : ((Shard.Pipeline) first.getLast().shard()).endLayer())
                        && (!stage.isDriver() || stage.endLayer() == layers);
            case Shard.Tensor rank ->
                first.isEmpty()
                        || rank.weights().equals(((Shard.Tensor) first.getLast().shard()).weights());
        };
    }
}
