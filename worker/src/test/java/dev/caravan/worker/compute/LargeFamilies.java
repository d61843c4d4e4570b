package dev.caravan.worker.compute;

import dev.caravan.shared.model.Shard;
import dev.caravan.worker.proof.TinyModels;
import java.util.List;
import java.util.stream.Stream;

/** The families of the largest models, each with a way to split its test model of 12 layers in two. */
public final class LargeFamilies {
    private static final List<String> AS_STAGES = List.of(
            "deepseek32",
            "deepseek4",
            "glm-dsa",
            "kimi-k3",
            "kimi-linear",
            "laguna",
            "minimax-m3",
            "nemotron_h",
            "nemotron_h_moe",
            "qwen4exp",
            "step35");
    private static final List<String> AS_RANKS =
            List.of("deepseek2", "deepseek4", "gemma4", "glm-dsa", "llama4", "qwen35moe", "qwen3next");

    public record Split(String architecture, List<Shard> shards) {}

    private LargeFamilies() {}

    public static Stream<Split> splits() {
        return Stream.concat(
                AS_STAGES.stream().map(family -> new Split(family, TinyModels.stages(List.of(0, cutOf(family), 12)))),
                AS_RANKS.stream().map(family -> new Split(family, TinyModels.ranks(List.of(1, 1)))));
    }

    private static int cutOf(String family) {
        return switch (family) {
            case "step35" -> 5;
            case "deepseek4", "glm-dsa" -> 6;
            default -> 4;
        };
    }
}
