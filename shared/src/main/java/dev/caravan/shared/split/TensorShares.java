package dev.caravan.shared.split;

import dev.caravan.shared.model.Shard;
import dev.caravan.shared.model.SplitLimits;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.stream.IntStream;

/** Rounds the ranks' wished-for shares to whole heads and quantization blocks. */
public final class TensorShares {
    /** Kernels repack rows in groups, and are fastest on whole groups. */
    static final int ROW_GROUP = 32;

    /** The end is exclusive. */
    record Range(int start, int end) {
        int size() {
            return end - start;
        }

        Range times(int factor) {
            return new Range(start * factor, end * factor);
        }

        Range plus(int offset) {
            return new Range(start + offset, end + offset);
        }
    }

    private TensorShares() {}

    /** The part of the layers' weights that each rank holds. They add up to more than 1 where ranks overlap. */
    public static double[] fractions(SplitLimits.Tensor limits, List<Integer> weights) {
        SplitLimits.Grain grain = limits.grain();
        List<Range> feedForward = divide(grain.feedForwardUnits(), weights);
        double[] heads = headFractions(limits, weights);
        double[] states = stateFractions(limits, weights);
        double feedForwardShare = 1 - grain.attentionShare() - grain.recurrentShare() - grain.wholeShare();
        return IntStream.range(0, weights.size())
                .mapToDouble(rank -> grain.wholeShare()
                        + grain.attentionShare() * heads[rank]
                        + grain.recurrentShare() * states[rank]
                        + feedForwardShare * feedForward.get(rank).size() / grain.feedForwardUnits())
                .toArray();
    }

    /** The part of the recurrent state that each rank holds. */
    public static double[] stateFractions(SplitLimits.Tensor limits, List<Integer> weights) {
        int units = limits.grain().recurrentUnits();
        return units == 0
                ? weights.stream().mapToDouble(_ -> 1).toArray()
                : divide(units, weights).stream()
                        .mapToDouble(range -> (double) range.size() / units)
                        .toArray();
    }

    /** The part of the KV cache that each rank holds. */
    public static double[] cacheFractions(SplitLimits.Tensor limits, List<Integer> weights) {
        SplitLimits.Grain grain = limits.grain();
        return queryHeads(grain, weights).stream()
                .mapToDouble(heads -> (double) kvHeads(grain, heads).size() / grain.kvHeads())
                .toArray();
    }

    /** The first query head that a rank holds, and the one after its last. */
    public static List<Integer> headsOf(SplitLimits.Tensor limits, Shard.Tensor rank) {
        if (rank.worldSize() > limits.maxRanks() || rank.rank() >= rank.worldSize()) {
            return List.of();
        }
        Range heads = queryHeads(limits.grain(), rank.weights()).get(rank.rank());
        return List.of(heads.start(), heads.end());
    }

    static int maxRanks(SplitLimits.Grain grain) {
        int group = grain.heads() / grain.kvHeads();
        int byHeads = grain.headStep() == 0
                ? Integer.MAX_VALUE
                : grain.heads() / (group % grain.headStep() == 0 ? grain.headStep() : lcm(group, grain.headStep()));
        int byStates = grain.recurrentUnits() == 0 ? Integer.MAX_VALUE : grain.recurrentUnits();
        return Math.min(Math.min(byHeads, byStates), grain.feedForwardUnits());
    }

    /** Whole groups of a KV head and its query heads while there are enough; else ranks share a KV head's queries. */
    static List<Range> queryHeads(SplitLimits.Grain grain, List<Integer> weights) {
        if (grain.headStep() == 0) {
            return Collections.nCopies(weights.size(), new Range(0, grain.heads()));
        }
        int group = grain.heads() / grain.kvHeads();
        int unit = lcm(group, grain.headStep());
        if (grain.heads() / unit >= weights.size()) {
            return divide(grain.heads() / unit, weights).stream()
                    .map(range -> range.times(unit))
                    .toList();
        }
        List<Range> ranges = new ArrayList<>();
        for (Range ranks : divide(weights.size(), Collections.nCopies(grain.kvHeads(), 1))) {
            int first = ranges.isEmpty() ? 0 : ranges.getLast().end();
            for (Range steps : divide(group / grain.headStep(), weights.subList(ranks.start(), ranks.end()))) {
                ranges.add(new Range(first + steps.start() * grain.headStep(), first + steps.end() * grain.headStep()));
            }
        }
        return ranges;
    }

    static Range kvHeads(SplitLimits.Grain grain, Range queryHeads) {
        int group = grain.heads() / grain.kvHeads();
        return new Range(queryHeads.start() / group, Math.ceilDiv(queryHeads.end(), group));
    }

    /** Adjacent ranges that cover all units, each of at least one. */
    static List<Range> divide(int units, List<Integer> weights) {
        double total = weights.stream().mapToDouble(Integer::doubleValue).sum();
        List<Range> ranges = new ArrayList<>();
        double before = 0;
        int start = 0;
        for (int rank = 0; rank < weights.size(); rank++) {
            before += weights.get(rank);
            int end = Math.clamp(Math.round(units * before / total), start + 1, units - (weights.size() - 1 - rank));
            ranges.add(new Range(start, end));
            start = end;
        }
        return ranges;
    }

    /** A rank's part of a length; the last rank also takes what is less than a step. */
    static Range share(int length, int step, Shard.Tensor rank) {
        Range range = divide(length / step, rank.weights()).get(rank.rank()).times(step);
        return rank.rank() == rank.worldSize() - 1 ? new Range(range.start(), length) : range;
    }

    static int lcm(int a, int b) {
        int multiple = a;
        while (multiple % b != 0) {
            multiple += a;
        }
        return multiple;
    }

    private static double[] headFractions(SplitLimits.Tensor limits, List<Integer> weights) {
        return queryHeads(limits.grain(), weights).stream()
                .mapToDouble(heads -> (double) heads.size() / limits.grain().heads())
                .toArray();
    }
}
