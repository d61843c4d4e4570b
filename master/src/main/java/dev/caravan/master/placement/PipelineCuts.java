package dev.caravan.master.placement;

import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.model.Shard;
import dev.caravan.shared.model.SplitLimits;
import java.util.ArrayDeque;
import java.util.Arrays;
import java.util.BitSet;
import java.util.Deque;
import java.util.List;
import java.util.stream.Stream;

/**
 * The cuts that make the slowest stage fastest on a prompt, within each node's memory and disk. One stream's decoding passes
 * through every stage in turn, so it gains from the same cuts, or is indifferent to them.
 *
 * <p>The first node drives, and so takes the last layers, and fewer of them if it also guesses. One table serves every node count.
 */
final class PipelineCuts {
    private static final double IMPOSSIBLE = Double.POSITIVE_INFINITY;

    private final MemoryModel memory;
    private final List<Candidate> nodes;
    private final int[] bounds;
    private final double[] workBefore;
    private final double driverWork;
    private final BitSet forbiddenLengths = new BitSet();
    /** By number of stages and the bound that they end at: the slowest one's time, and the bound the last starts at. */
    private final double[][] slowest;

    private final int[][] lastStart;
    private int stagesFilled;

    PipelineCuts(ModelCard model, MemoryModel memory, List<Candidate> nodes) {
        this.memory = memory;
        this.nodes = nodes;
        SplitLimits.Pipeline limits = model.splitLimits().pipeline();
        bounds = Stream.of(List.of(0), limits.cuts(), List.of(model.layerCount()))
                .flatMap(List::stream)
                .mapToInt(Integer::intValue)
                .toArray();
        workBefore = Arrays.stream(bounds)
                .mapToDouble(bound -> model.costs().layers().stream()
                        .limit(bound)
                        .mapToDouble(layer -> (double) layer.activeWeightBytes())
                        .sum())
                .toArray();
        limits.forbiddenStageLengths().forEach(forbiddenLengths::set);
        driverWork = Companions.driverBytes(
                model, memory.options(), nodes.getFirst().info().hardware());
        slowest = new double[nodes.size()][bounds.length];
        lastStart = new int[nodes.size()][bounds.length];
        Arrays.fill(slowest[0], 1, bounds.length, IMPOSSIBLE);
    }

    /** The stages, in order, on the first {@code count} nodes, or nothing if they do not fit. */
    List<Share> across(int count) {
        for (; stagesFilled < count - 1; stagesFilled++) {
            for (int end = 0; end < bounds.length; end++) {
                Candidate node = nodes.get(stagesFilled + 1);
                int start = bestStart(stagesFilled, end, node, false);
                lastStart[stagesFilled + 1][end] = start;
                slowest[stagesFilled + 1][end] = start < 0 ? IMPOSSIBLE : time(stagesFilled, start, end, node, 0);
            }
        }
        Deque<Share> shares = new ArrayDeque<>();
        int end = bounds.length - 1;
        int start = bestStart(count - 1, end, nodes.getFirst(), true);
        for (int rank = count - 1; rank >= 0 && start >= 0; rank--) {
            shares.addFirst(new Share(
                    nodes.get((rank + 1) % count), new Shard.Pipeline(rank, count, bounds[start], bounds[end])));
            end = start;
            start = lastStart[rank][end];
        }
        return List.copyOf(shares);
    }

    private int bestStart(int stagesBefore, int end, Candidate node, boolean driver) {
        int best = -1;
        double bestTime = IMPOSSIBLE;
        for (int start = end - 1; start >= stagesBefore; start--) {
            if ((workBefore[end] - workBefore[start]) / node.promptRate() > bestTime
                    || memory.fitStage(bounds[start], bounds[end], driver, node) == null
                    || (!(driver && stagesBefore == 0 && node.holdsFile())
                            && memory.stageDiskBytes(bounds[start], bounds[end], driver) > node.freeDisk())) {
                break;
            }
            double time = time(stagesBefore, start, end, node, driver ? driverWork : 0);
            if (time < bestTime && (!forbiddenLengths.get(bounds[end] - bounds[start]) || (driver && start == 0))) {
                bestTime = time;
                best = start;
            }
        }
        return best;
    }

    private double time(int stagesBefore, int start, int end, Candidate node, double extraWork) {
        return Math.max(
                slowest[stagesBefore][start], (workBefore[end] - workBefore[start] + extraWork) / node.promptRate());
    }
}
