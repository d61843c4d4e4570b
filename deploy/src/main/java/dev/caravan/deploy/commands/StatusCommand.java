package dev.caravan.deploy.commands;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.node.ObjectNode;
import dev.caravan.deploy.client.Absences;
import dev.caravan.deploy.client.NodeClient;
import dev.caravan.deploy.client.NodeWarnings;
import dev.caravan.deploy.client.Terminal;
import dev.caravan.shared.size.ByteSizes;
import java.time.Instant;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.stream.Stream;
import picocli.CommandLine;

/** Lists the nodes and the requests. */
@CommandLine.Command(
        name = "status",
        description = "Shows the nodes, what is wrong with any, and the requests that are running or waiting.",
        footer = {"", "Example:", "  caravan status --url http://studio.local:52415"})
public final class StatusCommand extends NodeCommand {
    @Override
    void run(NodeClient node) {
        ObjectNode state = (ObjectNode) node.get("/state");
        JsonNode status = node.status();
        Stream.of("requests", "waiting").filter(status::has).forEach(name -> state.set(name, status.get(name)));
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
        printNotes(Absences.in(state, false, Instant.now()));
        printNotes(NodeWarnings.in(state));
        if (!json
                && !(status.path("requests").isEmpty() && status.path("waiting").isEmpty())) {
            System.out.println();
            Terminal.table(requestsIn(status));
        }
    }

    /** One that only counts tokens or loads a model is listed while it waits, and has no phase. */
    private static List<List<String>> requestsIn(JsonNode status) {
        Map<String, List<String>> rows = new LinkedHashMap<>();
        rows.put("", List.of("REQUEST", "KEY", "MODEL", "TIME", "STATE"));
        status.path("requests")
                .forEach(request -> rows.put(
                        request.path("id").asText(),
                        row(
                                request,
                                request.path("key").asText(""),
                                switch (request.path("phase").asText()) {
                                    case "prompt" ->
                                        "prompt, %s of %s tokens"
                                                .formatted(
                                                        request.path("processed_tokens"),
                                                        request.path("prompt_tokens"));
                                    case "generating" ->
                                        "generating, %s tokens".formatted(request.path("generated_tokens"));
                                    default -> request.path("phase").asText();
                                })));
        status.path("waiting")
                .forEach(request -> rows.compute(
                        request.path("id").asText(),
                        (_, known) -> row(
                                request,
                                known == null ? "" : known.get(1),
                                request.path("waiting_for").asText())));
        return List.copyOf(rows.values());
    }

    private static List<String> row(JsonNode request, String key, String state) {
        return List.of(
                request.path("id").asText(),
                key,
                request.path("model").asText(),
                request.path("seconds").asInt() + " s",
                state);
    }
}
