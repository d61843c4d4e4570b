package dev.caravan.deploy.commands;

import com.fasterxml.jackson.databind.JsonNode;
import dev.caravan.deploy.client.NodeClient;
import dev.caravan.deploy.client.NodeWarnings;
import dev.caravan.deploy.client.Terminal;
import dev.caravan.shared.size.ByteSizes;
import java.util.List;
import picocli.CommandLine;

/** Lists the nodes. */
@CommandLine.Command(
        name = "status",
        description = "Shows the nodes, and what is wrong with any.",
        footer = {"", "Example:", "  caravan status --url http://studio.local:52415"})
public final class StatusCommand extends NodeCommand {
    @Override
    void run(NodeClient node) {
        JsonNode state = node.get("/state");
        print(
                state,
                List.of("NODE", "ROLE", "ADDRESS", "DEVICE", "MEMORY IN USE", "LOAD"),
                state.path("nodeIdentities").propertyStream().map(entry -> {
                    JsonNode identity = entry.getValue();
                    long taken = state.findValues("memoryByNode").stream()
                            .mapToLong(memory -> memory.path(entry.getKey()).asLong())
                            .sum();
                    return List.of(
                            identity.path("friendlyName").asText(),
                            entry.getKey().equals(state.path("masterNodeId").asText()) ? "master" : "",
                            identity.at("/addresses/0").asText() + ":" + identity.path("apiPort"),
                            identity.path("device").asText(),
                            ByteSizes.format(taken) + " of "
                                    + ByteSizes.format(
                                            identity.at("/usableMemory/inBytes").asLong()),
                            Math.round(100
                                            * state.path("nodeSystem")
                                                    .path(entry.getKey())
                                                    .path("cpuLoad")
                                                    .asDouble()) + "%");
                }));
        if (!json) {
            NodeWarnings.in(state).forEach(warning -> System.out.printf("%n%s%n", Terminal.safe(warning)));
        }
    }
}
