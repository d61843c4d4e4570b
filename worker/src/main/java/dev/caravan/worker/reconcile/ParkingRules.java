package dev.caravan.worker.reconcile;

import dev.caravan.proto.runner.SpareMemory;
import dev.caravan.shared.model.KvCacheType;
import dev.caravan.shared.model.ModelCosts;
import dev.caravan.shared.model.Shard;
import dev.caravan.shared.model.SplitLimits;
import dev.caravan.shared.placement.FreeMemory;
import dev.caravan.shared.split.TensorShares;
import dev.caravan.shared.state.Assignment;
import dev.caravan.shared.state.ClusterState;
import dev.caravan.shared.state.Instance;
import java.util.List;

/** How much of the memory that no instance has been given a driver may borrow for idle prefixes and checkpoints. */
final class ParkingRules {
    private static final int PART_OF_FREE_MEMORY = 2;

    /** llama.cpp saves each cell's position and sequence with it. */
    private static final int CELL_HEADER_BYTES = 24;

    private ParkingRules() {}

    /** A new instance takes its memory back. */
    static SpareMemory spareFor(ClusterState state, Instance instance) {
        FreeMemory free = new FreeMemory(state);
        SpareMemory.Builder spare = SpareMemory.newBuilder();
        for (Assignment held : instance.assignments()) {
            FreeMemory.Room room = free.of(held.node());
            spare.addShards(costsOf(instance, held.shard())
                    .setBytes((room.hostBytes() > 0 ? room.hostBytes() : room.layerBytes())
                            / PART_OF_FREE_MEMORY
                            / shardsIn(state)));
        }
        return spare.build();
    }

    /** Nodes may share one machine's memory, so every shard in the cluster counts as a rival. */
    private static int shardsIn(ClusterState state) {
        return Math.max(
                1,
                state.instances().values().stream()
                        .mapToInt(instance -> instance.assignments().size())
                        .sum());
    }

    private static SpareMemory.OfShard.Builder costsOf(Instance instance, Shard shard) {
        ModelCosts costs = instance.model().costs();
        KvCacheType type = instance.options().kvCacheType();
        long cell = 0;
        long window = 0;
        long state = 0;
        for (ModelCosts.Layer layer : layersOf(costs.layers(), shard)) {
            cell += layer.slidingWindow() == 0 ? type.bytesFor(layer.kvValuesPerToken()) : 0;
            window += type.bytesFor(
                    (long) Math.min(layer.slidingWindow(), instance.options().contextLength())
                            * layer.kvValuesPerToken());
            state += layer.stateBytesPerSequence();
        }
        double cachePart = 1;
        double statePart = 1;
        if (shard instanceof Shard.Tensor rank) {
            SplitLimits.Tensor limits = instance.model().splitLimits().tensor();
            cachePart = TensorShares.cacheFractions(limits, rank.weights())[rank.rank()];
            statePart = TensorShares.stateFractions(limits, rank.weights())[rank.rank()];
        }
        ModelCosts.Layer prediction = costs.extras().prediction();
        long predicted = prediction != null && shard.isDriver() && instance.predicts(shard)
                ? type.bytesFor(prediction.kvValuesPerToken())
                : 0;
        return SpareMemory.OfShard.newBuilder()
                .setCellBytes((long) (cachePart * (double) cell) + predicted + CELL_HEADER_BYTES)
                .setCheckpointBytes((long) (cachePart * (double) window + statePart * (double) state));
    }

    private static List<ModelCosts.Layer> layersOf(List<ModelCosts.Layer> all, Shard shard) {
        return shard instanceof Shard.Pipeline stage
                ? all.stream().limit(stage.endLayer()).skip(stage.startLayer()).toList()
                : all;
    }
}
