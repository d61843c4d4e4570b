package dev.caravan.worker.shard;

import dev.caravan.shared.model.Shard;
import dev.caravan.shared.state.InstanceOptions;
import dev.caravan.worker.link.Frame;
import dev.caravan.worker.link.Link;
import dev.caravan.worker.link.LinkHub;

/** A ring: the driver embeds a step and sends it to the first stage, and runs the last layers when it comes round. */
public final class PipelineBackbone implements Backbone {
    private final LocalShard shard;
    private final WholeBackbone lastStage;
    private final int stages;
    private final Link first;
    private final Link previous;
    private final Frame outgoing = new Frame();
    private final Order returned = new Order(InstanceOptions.MAX_STEP_TOKENS);

    public PipelineBackbone(LocalShard shard, LinkHub hub, int stages) {
        this.shard = shard;
        this.lastStage = new WholeBackbone(shard);
        this.stages = stages;
        this.first = hub.linkTo(0);
        this.previous = hub.linkTo(stages - 2);
    }

    /** The work of every stage but the last. It ends only by throwing. */
    public static void serveStage(LocalShard shard, LinkHub hub, Shard.Pipeline stage, Runnable onReady) {
        Link previous = hub.linkTo(Math.floorMod(stage.rank() - 1, stage.worldSize()));
        Link next = hub.linkTo(stage.rank() + 1);
        Order order = new Order(InstanceOptions.MAX_STEP_TOKENS);
        Frame outgoing = new Frame();
        while (true) {
            Frame incoming = previous.take();
            shard.receive(incoming, order);
            previous.recycle(incoming);
            shard.run(order);
            next.send(shard.pack(order, outgoing));
            onReady.run();
        }
    }

    @Override
    public int stages() {
        return stages;
    }

    @Override
    public void submit(Order order) {
        first.send(shard.embedAndPack(order, outgoing));
    }

    @Override
    public boolean finish(Order order) {
        Frame incoming = previous.poll();
        if (incoming == null) {
            return false;
        }
        shard.receive(incoming, returned);
        previous.recycle(incoming);
        order.report(!returned.reloadFailed(), returned.peakMemoryBytes());
        order.setTimes(returned.totalNanos(), returned.slowestEarlierNanos(), returned.lastNanos());
        return lastStage.finish(order);
    }

    @Override
    public float[] logits(Order order, int row) {
        return lastStage.logits(order, row);
    }
}
