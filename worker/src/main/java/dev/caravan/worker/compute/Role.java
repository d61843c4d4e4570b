package dev.caravan.worker.compute;

import dev.caravan.shared.model.Shard;
import dev.caravan.shared.split.FeedForwardSum;
import dev.caravan.shared.split.ShardKeys;
import dev.caravan.shared.split.SplitRule;
import dev.caravan.worker.llama.LlamaModel;
import java.io.IOException;
import java.lang.foreign.Arena;
import java.nio.file.Path;
import java.util.List;
import java.util.stream.Stream;

/** A shard's part in its model: how a step gets into its graph, and what comes out. */
record Role(Entrance entrance, Outlet outlet) {
    static Role whole() {
        return new Role(new TokenEntrance(), Outlet.LOGITS);
    }

    static Role stage(Shard.Pipeline stage, ShardHeader header, LlamaModel model, Rows rows) {
        String exit = header.text(
                ShardKeys.EXIT, SplitRule.Seams.USUAL.exitAfter(header.file().layerCount()));
        return new Role(
                entrance(stage.rank() == 0, header, model, rows),
                stage.isDriver() ? Outlet.LOGITS : new ExitHook(exit, header.flag(ShardKeys.EXIT_KEEPS_ROWS), rows));
    }

    static Role mixingStage(Shard.Pipeline stage, ShardHeader header, Path file, Rows rows, Arena arena)
            throws IOException {
        BlockMixHook hook = new BlockMixHook(stage, header, MixWeights.read(file, header.file()), rows, arena);
        return new Role(hook, hook);
    }

    static Role rank(AllReduce allReduce, ShardHeader header, LlamaModel model, Rows rows, Arena arena) {
        return new Role(
                entrance(true, header, model, rows),
                new SumHook(
                        allReduce,
                        header.flag(ShardKeys.SUMS_ATTENTION),
                        (int) header.number(ShardKeys.SUM_COUNT, 0),
                        FeedForwardSum.of(header.file()),
                        arena.allocate(rows.values().byteSize(), Long.BYTES)));
    }

    List<GraphHook> hooks() {
        return Stream.concat(entrance.hooks().stream(), outlet.hooks().stream())
                .distinct()
                .toList();
    }

    private static Entrance entrance(boolean afterDriver, ShardHeader header, LlamaModel model, Rows rows) {
        if (afterDriver && header.flag(ShardKeys.SENDS_TOKEN_IDS)) {
            return new SentTokenEntrance(rows);
        }
        String entry =
                header.text(ShardKeys.ENTRY, header.flag(ShardKeys.TAKES_ONLY_TOKENS) ? EntryHook.EMBEDDINGS : "");
        return entry.isEmpty() ? new RowEntrance(rows, model.hasMultiplePositions()) : new EntryHook(entry, rows);
    }
}
