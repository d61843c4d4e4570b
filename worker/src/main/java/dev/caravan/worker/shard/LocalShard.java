package dev.caravan.worker.shard;

import dev.caravan.worker.cache.ShardCache;
import dev.caravan.worker.cache.SpillFolder;
import dev.caravan.worker.compute.ShardCompute;
import dev.caravan.worker.link.Frame;
import org.jspecify.annotations.Nullable;

/** The shard in this process, as something that carries out orders. */
public final class LocalShard {
    private final ShardCompute compute;
    private final ShardCache cache;
    private final Runnable onProgress;
    private final StepClock clock;
    private final PeakMemory peakMemory = new PeakMemory();

    public LocalShard(ShardCompute compute, @Nullable SpillFolder disk, Runnable onProgress) {
        this(compute, disk, onProgress, new StepClock(Integer.MAX_VALUE));
    }

    public LocalShard(ShardCompute compute, @Nullable SpillFolder disk, Runnable onProgress, StepClock clock) {
        this.clock = clock;
        this.compute = compute;
        this.cache = new ShardCache(compute.memory(), disk);
        this.onProgress = onProgress;
    }

    public void forgetCheckpoints() {
        cache.clear();
    }

    ShardCompute compute() {
        return compute;
    }

    void run(Order order) {
        boolean reloaded = cache.apply(order.operations());
        if (order.step().size() > 0 && !order.isStale()) {
            long start = System.nanoTime();
            clock.start();
            compute.forward(order.step());
            if (!compute.overlapped()) {
                clock.stop(order.step());
                order.addStageTime(System.nanoTime() - start);
            }
        }
        order.report(reloaded, peakMemory.bytes());
        onProgress.run();
    }

    /** Writes an order and its activations, which {@link #receive} reads on the next shard. */
    Frame pack(Order order, Frame frame) {
        return pack(order, frame, compute.width());
    }

    /** The same, with the step's tokens turned into its first activations. Media rows travel in the order itself. */
    Frame embedAndPack(Order order, Frame frame) {
        if (order.step().media() != null) {
            return pack(order, frame, 0);
        }
        if (order.step().size() > 0) {
            compute.embed(order.step(), compute.activations());
        }
        return pack(order, frame, compute.embeddedWidth());
    }

    void receive(Frame frame, Order order) {
        order.read(frame);
        if (order.step().media() == null || frame.remaining() > 0) {
            frame.getBytes(compute.activations(), 0, order.step().size() * compute.inputWidth() * Float.BYTES);
        }
    }

    private Frame pack(Order order, Frame frame, int width) {
        order.write(frame.clear());
        return frame.putBytes(compute.activations(), 0, order.step().size() * width * Float.BYTES);
    }
}
