package dev.caravan.master.placement;

import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.model.ModelCosts;
import dev.caravan.shared.model.Shard;
import dev.caravan.shared.model.Sharding;
import dev.caravan.shared.placement.ShardWork;
import dev.caravan.shared.split.TensorShares;
import dev.caravan.shared.state.Assignment;
import dev.caravan.shared.state.NodeInfo;
import dev.caravan.shared.telemetry.Achieved;
import dev.caravan.shared.telemetry.NodeTelemetry;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** Predicts one request's rates, at a short context, from what the nodes and their links were measured to do. */
final class SpeedModel {
    /** A link that has not been measured yet is taken for gigabit Ethernet. */
    private static final NodeTelemetry.Link UNMEASURED = new NodeTelemetry.Link("", 0.001, 110e6);

    /** What gRPC adds to each hop or sum, until a tensor split has shown what it really does. */
    private static final double EXCHANGE_SECONDS = 100e-6;

    /** A prompt keeps a pipeline full for about 16 steps in 17. */
    private static final double PIPELINE_FILL = 17.0 / 16;

    /** Seconds for each token. */
    record Pace(double prompt, double decode) {}

    private final ModelCard model;
    private final Site site;
    private final double rowBytes;

    SpeedModel(ModelCard model, Site site) {
        this.model = model;
        this.site = site;
        this.rowBytes = (double) model.hiddenSize() * Float.BYTES;
    }

    Pace predict(List<Assignment> placement, @Nullable ModelCard draft) {
        return placement.getFirst().shard() instanceof Shard.Tensor first
                ? tensor(placement, first.weights())
                : pipeline(placement, draft);
    }

    private Pace pipeline(List<Assignment> stages, @Nullable ModelCard draft) {
        double slowest = 0;
        double prompt = 0;
        double decode = 0;
        for (Assignment stage : stages) {
            Pace own = computing(
                    stage,
                    Sharding.PIPELINE,
                    ShardWork.of(model, stage.shard(), stage.cpuExperts(), hardwareOf(stage)));
            Pace guessing = draft != null && stage.shard().isDriver()
                    ? computing(stage, Sharding.PIPELINE, Companions.workOf(draft, hardwareOf(stage)))
                    : new Pace(0, 0);
            prompt = Math.max(prompt, own.prompt + guessing.prompt);
            slowest = Math.max(slowest, own.decode + Companions.UNHIDDEN_PART * guessing.decode);
            decode += own.decode;
            if (stages.size() > 1) {
                NodeId next =
                        stages.get((stage.shard().rank() + 1) % stages.size()).node();
                ModelCosts.Extras extras = model.costs().extras();
                boolean sendsTokenIds = stage.shard().isDriver() && extras.firstStageBytes() > 0;
                double bytes = sendsTokenIds ? Float.BYTES : rowBytes * extras.streams();
                prompt = Math.max(prompt, bytes / link(stage.node(), next).bytesPerSecond());
                decode += exchangeSeconds(stage.node(), next, 2, bytes);
            }
        }
        // After a right guess the next token is one stage away, and after a wrong one the whole ring.
        double guessed = Companions.ASSUMED_HIT_RATE * slowest
                + (1 - Companions.ASSUMED_HIT_RATE) * Math.max(decode, stages.size() * slowest);
        return new Pace(
                stages.size() > 1 ? prompt * PIPELINE_FILL : prompt,
                draft == null ? decode : Math.min(decode, guessed));
    }

    private Pace tensor(List<Assignment> ranks, List<Integer> weights) {
        double[] fractions = TensorShares.fractions(model.splitLimits().tensor(), weights);
        double prompt = 0;
        double decode = 0;
        double exchange = 0;
        double bandwidth = Double.POSITIVE_INFINITY;
        for (Assignment rank : ranks) {
            Shard.Tensor shard = (Shard.Tensor) rank.shard();
            Pace own = computing(
                    rank,
                    Sharding.TENSOR,
                    ShardWork.ofRank(model, shard, fractions[shard.rank()], rank.cpuExperts(), hardwareOf(rank)));
            prompt = Math.max(prompt, own.prompt);
            decode = Math.max(decode, own.decode);
            for (Assignment other : ranks.subList(0, shard.rank())) {
                exchange = Math.max(exchange, exchangeSeconds(rank.node(), other.node(), ranks.size(), rowBytes));
                bandwidth = Math.min(bandwidth, link(rank.node(), other.node()).bytesPerSecond());
            }
        }
        int sums = ShardWork.sums(model);
        return new Pace(
                prompt + sums * rowBytes / bandwidth * 2 * (ranks.size() - 1) / ranks.size(),
                decode + (sums + 2) * exchange);
    }

    private Pace computing(Assignment held, Sharding sharding, ShardWork work) {
        Achieved.Rates rates = site.achieved(held.node()).ratesOf(hardwareOf(held), model, sharding);
        return new Pace(work.promptBytes() / rates.prompt(), work.decodeBytes() / rates.decode());
    }

    /** The model's time, scaled by how far off it was for the sums that those two nodes have really done. */
    private double exchangeSeconds(NodeId from, NodeId to, int ranks, double bytes) {
        NodeTelemetry.Link link = link(from, to);
        Achieved.Exchange there = site.achieved(from).exchanges().get(to);
        Achieved.Exchange back = site.achieved(to).exchanges().get(from);
        // The faster rank's time includes its wait for the slower, which the computing time counts already.
        Achieved.Exchange seen = there == null || (back != null && back.seconds() < there.seconds()) ? back : there;
        double correction = seen == null ? 1 : seen.seconds() / modelled(link, seen.ranks(), seen.rowBytes());
        return correction * modelled(link, ranks, bytes);
    }

    private static double modelled(NodeTelemetry.Link link, int ranks, double bytes) {
        return link.roundTripSeconds() / 2 + (ranks - 1) * (EXCHANGE_SECONDS + bytes / link.bytesPerSecond());
    }

    private NodeInfo.Hardware hardwareOf(Assignment held) {
        return site.candidate(held.node()).orElseThrow().info().hardware();
    }

    private NodeTelemetry.Link link(NodeId from, NodeId to) {
        return site.link(from, to).filter(link -> link.bytesPerSecond() > 0).orElse(UNMEASURED);
    }
}
