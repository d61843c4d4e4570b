package dev.caravan.worker.reconcile;

import dev.caravan.shared.model.ModelCosts;
import dev.caravan.shared.model.Shard;
import dev.caravan.shared.placement.FreeMemory;
import dev.caravan.shared.state.Assignment;
import dev.caravan.shared.state.ClusterState;
import dev.caravan.shared.state.Instance;
import java.util.List;

/** How much of the memory that no instance has been given a driver may borrow for idle prefixes. */
final class ParkingRules {
    private static final int PART_OF_FREE_MEMORY = 2;

    private ParkingRules() {}

    /** The cells that the node with the least room has space for. A new instance takes its memory back. */
    static int cellsFor(ClusterState state, Instance instance) {
        FreeMemory free = new FreeMemory(state);
        long cells = instance.options().contextLength();
        for (Assignment held : instance.assignments()) {
            FreeMemory.Room room = free.of(held.node());
            long bytes = (room.hostBytes() > 0 ? room.hostBytes() : room.layerBytes())
                    / PART_OF_FREE_MEMORY
                    / shardsIn(state);
            cells = Math.min(cells, bytes / Math.max(1, bytesPerCell(instance, held.shard())));
        }
        return (int) cells;
    }

    /** Nodes may share one machine's memory, so every shard in the cluster counts as a rival. */
    private static int shardsIn(ClusterState state) {
        return Math.max(
                1,
                state.instances().values().stream()
                        .mapToInt(instance -> instance.assignments().size())
                        .sum());
    }

    private static long bytesPerCell(Instance instance, Shard shard) {
        List<ModelCosts.Layer> layers = instance.model().costs().layers();
        return instance.options()
                .kvCacheType()
                .bytesFor((shard instanceof Shard.Pipeline stage
                                ? layers.stream().limit(stage.endLayer()).skip(stage.startLayer())
                                : layers.stream())
                        .mapToLong(ModelCosts.Layer::kvValuesPerToken)
                        .sum());
    }
}
