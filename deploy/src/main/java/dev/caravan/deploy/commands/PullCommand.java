package dev.caravan.deploy.commands;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.node.ObjectNode;
import dev.caravan.api.http.Json;
import dev.caravan.deploy.client.NodeClient;
import dev.caravan.deploy.client.PartialNames;
import dev.caravan.deploy.client.Placing;
import dev.caravan.deploy.client.Terminal;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import java.util.List;
import java.util.stream.Stream;
import picocli.CommandLine;

/** Downloads a whole model to one node. */
@CommandLine.Command(
        name = "pull",
        description =
                "Downloads a whole model to the node, from where the others can get their shares. Pulling again takes the newest commit.",
        footer = {"", "Example:", "  caravan pull ggml-org/gpt-oss-20b-GGUF"})
public final class PullCommand extends NodeCommand {
    @CommandLine.Parameters(paramLabel = "MODEL", description = "org/repo, org/repo:Q4_K_M or a Hugging Face URL.")
    String name = "";

    @Override
    void run(NodeClient node) {
        JsonNode model = node.call("POST", "/models/add", Json.object("model_id", PartialNames.complete(node, name)));
        if (model.has("warning")) {
            System.err.println(Terminal.safe(model.path("warning").asText()));
        }
        String id = model.path("id").asText();
        String self = node.get("/node_id").asText();
        ObjectNode whole = Json.object(
                "modelCard",
                Json.object("modelId", id),
                "deviceRank",
                0,
                "worldSize",
                1,
                "startLayer",
                0,
                "endLayer",
                model.path("n_layers"));
        node.call(
                "POST",
                "/download/start",
                Json.object("targetNodeId", self, "shardMetadata", Json.object("PipelineShardMetadata", whole)));
        node.stream("GET", "/watch", null, event -> {
            JsonNode entry = event.at("/state/downloads")
                    .path(self)
                    .valueStream()
                    .filter(other -> other.findPath("modelId").asText().equals(id)
                            && other.findPath("worldSize").asInt() == 1)
                    .findFirst()
                    .orElseThrow(() -> new CaravanException(Failure.NOT_FOUND, "The download was deleted."));
            if (entry.has("DownloadFailed")) {
                throw new CaravanException(
                        Failure.INTERNAL, entry.findPath("errorMessage").asText());
            }
            Placing.downloads(event.path("state")).ifPresent(this::progress);
            return !entry.has("DownloadCompleted");
        });
        progress("");
        print(model, List.of("PULLED"), Stream.of(List.of(id)));
    }
}
