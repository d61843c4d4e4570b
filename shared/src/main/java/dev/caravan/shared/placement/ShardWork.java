package dev.caravan.shared.placement;

import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.model.ModelCosts;
import dev.caravan.shared.model.Shard;
import dev.caravan.shared.split.TensorShares;
import dev.caravan.shared.state.CpuExperts;
import dev.caravan.shared.state.InstanceOptions;
import dev.caravan.shared.state.KernelSpeeds;
import dev.caravan.shared.state.NodeInfo;

/**
 * What one token costs a shard on some device, as the bytes of Q4_K that take that device as long. Placement divides
 * it by a rate to predict a time, and a node divides it by a time to learn its rate.
 */
public record ShardWork(double decodeBytes, double promptBytes) {
    public static final int SUMS_PER_LAYER = 2;

    public static ShardWork of(ModelCard model, Shard shard, CpuExperts cpuExperts, NodeInfo.Hardware hardware) {
        return switch (shard) {
            case Shard.Pipeline stage ->
                of(
                        model,
                        stage.startLayer(),
                        stage.endLayer(),
                        new Part(1, stage.isDriver() ? 1 : 0, 0),
                        cpuExperts,
                        hardware);
            case Shard.Tensor rank ->
                ofRank(
                        model,
                        rank,
                        TensorShares.fractions(model.splitLimits().tensor(), rank.weights())[rank.rank()],
                        cpuExperts,
                        hardware);
        };
    }

    /** For a rank whose fraction of the layers is known already. */
    public static ShardWork ofRank(
            ModelCard model, Shard.Tensor rank, double fraction, CpuExperts cpuExperts, NodeInfo.Hardware hardware) {
        double output = (double) rank.weights().get(rank.rank())
                / rank.weights().stream().mapToInt(Integer::intValue).sum();
        return of(
                model,
                0,
                model.layerCount(),
                new Part(
                        activeFraction(model, fraction),
                        model.splitLimits().tensor().wholeTables() ? 1 : output,
                        sums(model)),
                cpuExperts,
                hardware);
    }

    /** The exchanges that a tensor split makes in one pass through the layers. */
    public static int sums(ModelCard model) {
        int known = model.splitLimits().tensor().sums();
        return known > 0 ? known : SUMS_PER_LAYER * model.layerCount();
    }

    /** What every rank holds is read for every token, so beside sparse experts it is more of the work than of the bytes. */
    private static double activeFraction(ModelCard model, double fraction) {
        double whole = model.splitLimits().tensor().grain().wholeShare();
        double bytes = 0;
        double active = 0;
        for (ModelCosts.Layer layer : model.costs().layers()) {
            bytes += (double) layer.weightBytes();
            active += (double) layer.activeWeightBytes();
        }
        double wholeActive = Math.min(1, whole * bytes / Math.max(1, active));
        return wholeActive + (1 - wholeActive) * (fraction - whole) / (1 - whole);
    }

    private record Part(double ofLayers, double ofOutput, int stops) {}

    private static ShardWork of(
            ModelCard model, int start, int end, Part part, CpuExperts cpuExperts, NodeInfo.Hardware hardware) {
        ModelCosts costs = model.costs();
        KernelSpeeds kernels = hardware.kernels();
        double active = 0;
        double activeOnCpu = 0;
        for (int index = start; index < Math.min(end, costs.layers().size()); index++) {
            ModelCosts.Layer layer = costs.layers().get(index);
            active += part.ofLayers * (double) layer.activeWeightBytes();
            activeOnCpu += index - start < cpuExperts.layers() ? part.ofLayers * (double) layer.activeExpertBytes() : 0;
        }
        KernelSpeeds.Cost cost = kernels.costOf(costs.layerTypes());
        double hostRate = kernels.hostBytesPerSecond() > 0
                ? kernels.hostBytesPerSecond()
                : Math.max(1, hardware.decodeBytesPerSecond());
        double otherSeconds = activeOnCpu / hostRate + part.stops * kernels.stopSeconds();
        // For a prompt, llama.cpp copies the experts to the GPU once in each step.
        double copySeconds = (double) cpuExperts.bytes() / hostRate / InstanceOptions.MAX_STEP_TOKENS;
        return new ShardWork(
                (active - activeOnCpu) * cost.decode()
                        + part.ofOutput
                                * (double) costs.outputBytes()
                                * kernels.costOf(costs.outputType()).decode()
                        + otherSeconds * hardware.decodeBytesPerSecond(),
                active * cost.prompt() + copySeconds * hardware.promptBytesPerSecond());
    }
}
