package dev.caravan.master.placement;

import dev.caravan.shared.model.Shard;
import java.util.Arrays;
import java.util.List;
import java.util.stream.IntStream;

/** Shares of a tensor split: by speed, and moved towards memory only as far as it takes to fit. */
final class TensorWeights {
    private static final int STEPS_TOWARDS_MEMORY = 4;
    private static final int RESOLUTION = 1000;

    private TensorWeights() {}

    /** The ranks, in order, or nothing if they do not fit. */
    static List<Share> across(MemoryModel memory, List<Candidate> nodes) {
        double[] speed =
                normalised(nodes.stream().mapToDouble(Candidate::decodeRate).toArray());
        double[] room = IntStream.range(0, nodes.size())
                .mapToDouble(rank -> Math.max(
                        1,
                        Math.min(
                                nodes.get(rank).freeBytes()
                                        + nodes.get(rank).hostBytes()
                                        - memory.rankOverhead(rank == 0),
                                nodes.get(rank).freeDisk())))
                .toArray();
        if (nodes.stream()
                        .mapToLong(node -> node.freeBytes() + node.hostBytes())
                        .sum()
                < memory.divisibleBytes()) {
            return List.of();
        }
        double[] roomShare = normalised(room);
        for (int step = 0; step <= STEPS_TOWARDS_MEMORY; step++) {
            double blend = (double) step / STEPS_TOWARDS_MEMORY;
            List<Integer> weights = IntStream.range(0, nodes.size())
                    .mapToObj(rank -> (int)
                            Math.max(1, Math.round(RESOLUTION * ((1 - blend) * speed[rank] + blend * roomShare[rank]))))
                    .toList();
            long[] needs = memory.rankBytes(weights);
            double[] fractions = memory.fractions(weights);
            if (IntStream.range(0, nodes.size())
                    .allMatch(rank -> memory.fitRank(needs[rank], fractions[rank], nodes.get(rank)) != null
                            && memory.rankDiskBytes(fractions[rank], rank == 0)
                                    <= nodes.get(rank).freeDisk())) {
                return IntStream.range(0, nodes.size())
                        .mapToObj(rank -> new Share(nodes.get(rank), new Shard.Tensor(rank, weights)))
                        .toList();
            }
        }
        return List.of();
    }

    private static double[] normalised(double[] values) {
        double total = Arrays.stream(values).sum();
        return Arrays.stream(values).map(value -> value / total).toArray();
    }
}
