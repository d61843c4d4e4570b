package dev.caravan.deploy.commands;

import com.fasterxml.jackson.databind.JsonNode;
import dev.caravan.deploy.client.Absences;
import dev.caravan.deploy.client.InstanceView;
import dev.caravan.deploy.client.NodeClient;
import java.time.Instant;
import picocli.CommandLine;

/** Lists instances. */
@CommandLine.Command(
        name = "ps",
        description = "Shows the running instances, and which node holds what.",
        footer = {"", "Example:", "  caravan ps --json"})
public final class PsCommand extends NodeCommand {
    @Override
    void run(NodeClient node) {
        JsonNode state = node.get("/state");
        printInstances(state.path("instances"), InstanceView.allIn(state));
        printNotes(Absences.in(state, true, Instant.now()));
    }
}
