package dev.caravan.deploy.client;

import com.fasterxml.jackson.databind.JsonNode;
import java.util.List;
import java.util.stream.Stream;

/** What the state's JSON says is wrong with each node. */
public final class NodeWarnings {
    private NodeWarnings() {}

    /** Each starts with its node's name. */
    public static List<String> in(JsonNode state) {
        return state.path("nodeIdentities")
                .propertyStream()
                .flatMap(node -> {
                    JsonNode system = state.path("nodeSystem").path(node.getKey());
                    return Stream.of(
                                    node.getValue().path("refusedShardings"),
                                    node.getValue().path("warnings"),
                                    system.path("warnings"),
                                    system.path("modelProblems"))
                            .flatMap(JsonNode::valueStream)
                            .map(warning -> node.getValue().path("friendlyName").asText() + ": " + warning.asText());
                })
                .toList();
    }
}
