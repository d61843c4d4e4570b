package dev.caravan.worker.llama;

import java.util.List;
import java.util.stream.Collectors;
import java.util.stream.IntStream;

/**
 * Where a model's weights go.
 *
 * @param devices as {@link Device#choose} takes them
 * @param cpuExpertLayers the experts of this many layers, from the first, stay on the CPU
 */
public record Offload(List<String> devices, int cpuExpertLayers) {
    public static final Offload DEFAULT = new Offload(List.of(), 0);

    /** A regular expression for the names of the tensors that stay on the CPU. */
    String cpuTensors() {
        return IntStream.range(0, cpuExpertLayers)
                .mapToObj(Integer::toString)
                .collect(Collectors.joining("|", "^blk\\.(", ")\\.[a-z_]+_exps\\."));
    }
}
