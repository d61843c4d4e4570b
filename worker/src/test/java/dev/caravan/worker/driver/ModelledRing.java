package dev.caravan.worker.driver;

import dev.caravan.worker.cache.ModelledMemory;
import dev.caravan.worker.cache.Rewinding;
import dev.caravan.worker.cache.ShardCache;
import dev.caravan.worker.cache.SpillFolder;
import dev.caravan.worker.compute.Step;
import dev.caravan.worker.shard.Backbone;
import dev.caravan.worker.shard.Order;
import java.io.IOException;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Random;
import java.util.function.IntToLongFunction;
import java.util.function.IntUnaryOperator;

/**
 * A pipeline of modelled shards, whose next token is a hash of all that the sequence's cache holds: any wrong cell changes
 * the answer. A seeded die decides when a step comes round.
 */
final class ModelledRing implements Backbone {
    private static final int FIRST_PLAIN_TOKEN = 5;
    private static final int PLAIN_TOKENS = 300;
    private static final long STAGE_NANOS = 1_000_000;

    private record ModelledShard(ModelledMemory memory, ShardCache cache, SpillFolder disk) {}

    private final int stages;
    private final Random die;
    private final double rowCost;
    /** One for all the stages that run a step when it is sent, if there are any, and then the driver. */
    private final List<ModelledShard> shards = new ArrayList<>();

    private final float[] logits;
    private int[] nextTokens = {};
    private int inFlight;

    /** If set, what a step takes on each stage, by its rows. */
    IntToLongFunction stepNanos;
    /** Each step's rows, in order. */
    final List<Integer> stepRows = new ArrayList<>();

    ModelledRing(Rewinding kind, DriverSettings settings, int stages, int vocabulary, Path folder, Random die)
            throws IOException {
        this.stages = stages;
        this.die = die;
        this.rowCost = stages > 1 && die.nextBoolean() ? 1 : 0.05;
        this.logits = new float[vocabulary];
        for (int shard = 0; shard < Math.min(2, stages); shard++) {
            var memory = new ModelledMemory(kind, settings.parallelSequences(), settings.contextLength());
            var disk = new SpillFolder(folder.resolve("shard" + shard), 1 << 26);
            shards.add(new ModelledShard(memory, new ShardCache(memory, disk), disk));
        }
    }

    static int tokenAfter(int length, IntUnaryOperator tokenAt) {
        int hash = 0;
        for (int at = 0; at < length; at++) {
            hash = Integer.rotateLeft(hash * 0x9E3779B1, 7) + tokenAt.applyAsInt(at);
        }
        return FIRST_PLAIN_TOKEN + Math.floorMod(hash, PLAIN_TOKENS);
    }

    SpillFolder driversDisk() {
        return shards.getLast().disk;
    }

    int inFlight() {
        return inFlight;
    }

    void awaitWrites() {
        shards.forEach(shard -> ModelledMemory.awaitWritesTo(shard.disk));
    }

    int cellsSaved() {
        return shards.getLast().memory.cellsSaved();
    }

    int marksHeld() {
        return shards.stream().mapToInt(shard -> shard.memory.marksHeld()).sum();
    }

    @Override
    public int stages() {
        return stages;
    }

    @Override
    public void submit(Order order) {
        inFlight++;
        if (stages > 1) {
            run(shards.getFirst(), order);
        }
    }

    @Override
    public boolean finish(Order order) {
        if (stages > 1 && die.nextInt(3) == 0) {
            return false;
        }
        inFlight--;
        nextTokens = run(shards.getLast(), order);
        int rows = order.step().size();
        stepRows.add(rows);
        for (int stage = 0; stage < stages && rows > 0; stage++) {
            order.addStageTime(
                    stepNanos == null
                            ? (long) (STAGE_NANOS * (1 + rowCost * (rows - 1)))
                            : stepNanos.applyAsLong(rows));
        }
        return true;
    }

    @Override
    public float[] logits(Order order, int row) {
        if (nextTokens[row] == 0) {
            throw new AssertionError("The logits of a row that gave none are read");
        }
        Arrays.fill(logits, 0);
        logits[nextTokens[row]] = 1;
        return logits;
    }

    private static int[] run(ModelledShard shard, Order order) {
        if (!shard.cache.apply(order.operations())) {
            throw new AssertionError("A prefix that was written cannot be read");
        }
        Step step = order.step();
        int[] next = new int[step.size()];
        if (step.size() > 0 && !order.isStale()) {
            shard.memory.recycleWindows();
            for (int row = 0; row < step.size(); row++) {
                var held = shard.memory.decode(step.sequence(row), step.position(row), step.token(row));
                next[row] = step.wantsLogits(row) ? tokenAfter(held.size(), held::get) : 0;
            }
        }
        return next;
    }
}
