package dev.caravan.worker.compute;

import dev.caravan.shared.model.Shard;
import dev.caravan.shared.split.ShardKeys;
import dev.caravan.worker.llama.LlamaModel;
import java.lang.foreign.Arena;
import java.util.List;
import java.util.stream.Stream;

/** A shard's part in its model: how a step gets into its graph, and what comes out. */
record Role(Entrance entrance, Outlet outlet) {
    static Role whole() {
        return new Role(new TokenEntrance(), Outlet.LOGITS);
    }

    static Role stage(Shard.Pipeline stage, ShardHeader header, LlamaModel model, Rows rows) {
        return new Role(
                entrance(header, model, rows),
                stage.isDriver()
                        ? Outlet.LOGITS
                        : new ExitHook("l_out-" + (header.file().layerCount() - 1), rows));
    }

    static Role rank(AllReduce allReduce, ShardHeader header, LlamaModel model, Rows rows, Arena arena) {
        return new Role(
                entrance(header, model, rows),
                new SumHook(
                        allReduce,
                        header.flag(ShardKeys.SUMS_ATTENTION),
                        (int) header.number(ShardKeys.SUM_COUNT, 0),
                        arena.allocate(rows.values().byteSize(), Long.BYTES)));
    }

    List<GraphHook> hooks() {
        return Stream.concat(entrance.hooks().stream(), outlet.hooks().stream()).toList();
    }

    private static Entrance entrance(ShardHeader header, LlamaModel model, Rows rows) {
        return header.flag(ShardKeys.TAKES_ONLY_TOKENS)
                ? new EntryHook("embd", rows)
                : new RowEntrance(rows, model.hasMultiplePositions());
    }
}
