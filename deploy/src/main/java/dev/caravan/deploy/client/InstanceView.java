package dev.caravan.deploy.client;

import com.fasterxml.jackson.databind.JsonNode;
import dev.caravan.shared.size.ByteSizes;
import dev.caravan.shared.state.RunnerStatus;
import java.util.List;
import java.util.Locale;
import java.util.Objects;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/** An instance, as the state's JSON shows it. */
public record InstanceView(JsonNode state, JsonNode instance) {
    /** What one node holds. */
    public record Part(String node, String holds, long memoryBytes, RunnerStatus status) {
        /**
         * Takes the phase and the error as {@link #phase()} and {@link #error()} give them.
         *
         * @deprecated Use the constructor that takes a {@link RunnerStatus}.
         */
        @Deprecated
        public Part(String node, String holds, long memoryBytes, String phase, String error) {
            this(node, holds, memoryBytes, statusOf(phase, error, false));
        }

        /** As the state's JSON spells it, such as {@code WarmingUp}. */
        public String phase() {
            return spelling(status.phase());
        }

        /** Empty unless it failed. */
        public String error() {
            return Objects.requireNonNullElse(status.error(), "");
        }

        public String phaseInWords() {
            return status.phase() == RunnerStatus.Phase.WARMING_UP ? "Warming up" : phase();
        }
    }

    public static List<InstanceView> allIn(JsonNode state) {
        return state.path("instances")
                .valueStream()
                .map(union -> new InstanceView(state, untagged(union)))
                .toList();
    }

    public static JsonNode untagged(JsonNode union) {
        return union.elements().next();
    }

    public String id() {
        return instance.path("instanceId").asText();
    }

    public String model() {
        return instance.at("/shardAssignments/modelId").asText();
    }

    public boolean isReady() {
        return !parts().isEmpty()
                && parts().stream().allMatch(part -> part.status().phase() == RunnerStatus.Phase.READY);
    }

    public List<Part> parts() {
        JsonNode assignments = instance.path("shardAssignments");
        return assignments
                .path("nodeToRunner")
                .propertyStream()
                .map(held -> {
                    JsonNode shard = untagged(assignments
                            .path("runnerToShard")
                            .path(held.getValue().asText()));
                    JsonNode runner = state.path("runners").path(held.getValue().asText());
                    boolean tensor = shard.has("heads");
                    String holds = (tensor ? "heads %d-%d of %d" : "layers %d-%d of %d")
                            .formatted(
                                    shard.at(tensor ? "/heads/0" : "/startLayer")
                                            .asInt(),
                                    shard.at(tensor ? "/heads/1" : "/endLayer").asInt() - 1,
                                    shard.path(tensor ? "nHeads" : "nLayers").asInt());
                    JsonNode experts = instance.path("cpuExpertsByNode").path(held.getKey());
                    holds += experts.isObject()
                            ? ", with %s of experts on the CPU"
                                    .formatted(ByteSizes.format(
                                            experts.at("/size/inBytes").asLong()))
                            : "";
                    return new Part(
                            state.path("nodeIdentities")
                                    .path(held.getKey())
                                    .path("friendlyName")
                                    .asText(held.getKey()),
                            holds,
                            instance.path("memoryByNode").path(held.getKey()).asLong(),
                            statusOf(
                                    runner.fieldNames().next().replaceFirst("^Runner", ""),
                                    untagged(runner).path("errorMessage").asText(""),
                                    untagged(runner).path("linkLost").asBoolean()));
                })
                .toList();
    }

    /** A phase that a later version adds counts as not started. */
    private static RunnerStatus statusOf(String phase, String error, boolean linkLost) {
        return new RunnerStatus(
                Stream.of(RunnerStatus.Phase.values())
                        .filter(known -> spelling(known).equals(phase))
                        .findFirst()
                        .orElse(RunnerStatus.Phase.IDLE),
                0,
                error.isEmpty() ? null : error,
                linkLost);
    }

    private static String spelling(RunnerStatus.Phase phase) {
        return Stream.of(phase.name().split("_", -1))
                .map(word -> word.charAt(0) + word.substring(1).toLowerCase(Locale.ROOT))
                .collect(Collectors.joining());
    }
}
