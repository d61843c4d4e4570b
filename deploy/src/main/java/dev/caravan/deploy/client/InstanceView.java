package dev.caravan.deploy.client;

import com.fasterxml.jackson.databind.JsonNode;
import dev.caravan.shared.size.ByteSizes;
import java.util.List;

/** An instance, as the state's JSON shows it. */
public record InstanceView(JsonNode state, JsonNode instance) {
    /** What one node holds. */
    public record Part(String node, String holds, long memoryBytes, String phase, String error) {
        public String phaseInWords() {
            return phase.equals("WarmingUp") ? "Warming up" : phase;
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
                && parts().stream().allMatch(part -> part.phase().equals("Ready"));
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
                            runner.fieldNames().next().replaceFirst("^Runner", ""),
                            untagged(runner).path("errorMessage").asText(""));
                })
                .toList();
    }
}
