package dev.caravan.worker.telemetry;

import dev.caravan.shared.platform.Platform;
import dev.caravan.shared.size.ByteSizes;
import dev.caravan.shared.state.MemoryPools;
import dev.caravan.worker.probe.Survey;
import java.util.stream.Collectors;
import org.jspecify.annotations.Nullable;

/**
 * What a node offers of its devices' memory.
 *
 * @param warning says that the user's limit was more than there is
 */
record MemoryBudget(
        long usableBytes, MemoryPools pools, @Nullable String warning) {
    /** For the system and the node itself: a tenth of a memory, within these bounds. */
    private static final long MIN_RESERVE_BYTES = 512L << 20;

    private static final long MAX_RESERVE_BYTES = 8L << 30;

    /** The desktop draws on the limit of a GPU that works in the machine's memory too. */
    private static final long SPARE_UNDER_GPU_LIMIT = 1L << 30;

    /**
     * A limit that the user sets may go into the reserve, but not past what there is. 0 is no limit.
     *
     * @param ramBytes what this process may have
     * @param machineBytes what the whole machine has, which is more in a container
     */
    static MemoryBudget of(Survey survey, long ramBytes, long machineBytes, long limit, Platform platform) {
        String machine = platform.machineId();
        long gpuBytes =
                survey.devices().stream().mapToLong(Survey.Part::memoryBytes).sum();
        if (survey.ownMemory()) {
            long spare = survey.devices().stream()
                    .mapToLong(device -> lessReserve(device.memoryBytes()))
                    .sum();
            String gpus = survey.devices().stream()
                    .map(device -> device.busId().isEmpty() ? device.name() : device.busId())
                    .sorted()
                    .collect(Collectors.joining("+"));
            return within(
                    limit,
                    spare,
                    gpuBytes,
                    new MemoryPools(pool(machine, gpus, spare), pool(machine, "ram", lessReserve(ramBytes))),
                    "the GPU has.");
        }
        long underGpuLimit = gpuBytes > 0 ? Math.max(gpuBytes / 2, gpuBytes - SPARE_UNDER_GPU_LIMIT) : Long.MAX_VALUE;
        String advice = platform.adviceOnGpuLimit(Math.min(limit + SPARE_UNDER_GPU_LIMIT, lessReserve(ramBytes)))
                .map(text -> " " + text)
                .orElse("");
        return within(
                limit,
                Math.min(underGpuLimit, lessReserve(ramBytes)),
                Math.min(underGpuLimit, ramBytes),
                new MemoryPools(
                        pool(machine, "ram", Math.min(underGpuLimit, lessReserve(machineBytes))),
                        MemoryPools.Pool.NONE),
                gpuBytes > 0 && gpuBytes < lessReserve(ramBytes)
                        ? "the GPU may use, with 1 GiB spare." + advice
                        : "this machine can give.");
    }

    private static MemoryBudget within(long limit, long spare, long ceiling, MemoryPools pools, String whose) {
        return new MemoryBudget(
                limit > 0 ? Math.min(limit, ceiling) : spare,
                pools,
                limit > ceiling
                        ? "--memory asks for %s, but the node offers %s, which is what %s"
                                .formatted(ByteSizes.format(limit), ByteSizes.format(ceiling), whose)
                        : null);
    }

    private static long lessReserve(long total) {
        return total - Math.min(total / 2, Math.clamp(total / 10, MIN_RESERVE_BYTES, MAX_RESERVE_BYTES));
    }

    private static MemoryPools.Pool pool(String machine, String memory, long bytes) {
        return new MemoryPools.Pool(machine.isEmpty() ? "" : machine + "/" + memory, bytes);
    }
}
