package dev.caravan.worker.shard;

import dev.caravan.shared.state.InstanceOptions;
import dev.caravan.worker.compute.LlamaShard;
import dev.caravan.worker.compute.ShardSpec;
import dev.caravan.worker.link.Frame;
import java.io.IOException;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Deque;
import java.util.List;
import java.util.Random;

/** Real shards as a pipeline on one thread. A seeded die decides when a step comes round, and each takes the same time. */
public final class RingInProcess implements Backbone, AutoCloseable {
    private static final long STAGE_NANOS = 1_000_000;

    private final List<LlamaShard> computes = new ArrayList<>();
    private final List<LocalShard> shards = new ArrayList<>();
    private final Deque<Frame> arriving = new ArrayDeque<>();
    private final Order passing = new Order(InstanceOptions.MAX_STEP_TOKENS);
    private final WholeBackbone last;
    private Random die = new Random(0);
    private double rowCost;
    public int mostInFlight;
    public int skipped;
    public int rowsSent;

    public RingInProcess(List<ShardSpec> specs) throws IOException {
        for (ShardSpec spec : specs) {
            computes.add(new LlamaShard(spec, null, _ -> {}));
            shards.add(new LocalShard(computes.getLast(), null, () -> {}));
        }
        last = new WholeBackbone(shards.getLast());
    }

    public LlamaShard driver() {
        return computes.getLast();
    }

    /** Empties it. From now on an extra row seems to cost that part of a step. */
    public void restart(long seed, double extraRowCost) {
        computes.forEach(LlamaShard::reset);
        shards.forEach(LocalShard::forgetCheckpoints);
        arriving.clear();
        die = new Random(seed);
        rowCost = extraRowCost;
    }

    @Override
    public int stages() {
        return shards.size();
    }

    @Override
    public void submit(Order order) {
        rowsSent += order.step().size();
        Frame frame = stages() == 1 ? new Frame() : shards.getLast().embedAndPack(order, new Frame());
        for (LocalShard stage : shards.subList(0, stages() - 1)) {
            stage.receive(frame, passing);
            stage.run(passing);
            stage.pack(passing, frame);
        }
        arriving.add(frame);
        mostInFlight = Math.max(mostInFlight, arriving.size());
    }

    @Override
    public boolean finish(Order order) {
        if (stages() > 1 && die.nextInt(3) == 0) {
            return false;
        }
        Frame frame = arriving.removeFirst();
        if (stages() > 1) {
            shards.getLast().receive(frame, passing);
        }
        last.finish(order);
        skipped += order.isStale() ? 1 : 0;
        long nanos = order.step().size() == 0
                ? 0
                : (long) (STAGE_NANOS * (1 + rowCost * (order.step().size() - 1)));
        order.setTimes(stages() * nanos, stages() == 1 ? 0 : nanos, nanos);
        return true;
    }

    @Override
    public float[] logits(Order order, int row) {
        return last.logits(order, row);
    }

    @Override
    public void close() {
        computes.forEach(LlamaShard::close);
    }
}
