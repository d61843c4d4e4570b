package dev.caravan.deploy.commands;

import com.fasterxml.jackson.databind.JsonNode;
import dev.caravan.deploy.client.NodeClient;
import dev.caravan.shared.size.ByteSizes;
import java.util.List;
import picocli.CommandLine;

/** Lists models. */
@CommandLine.Command(
        name = "models",
        aliases = {"list", "ls"},
        description = "Lists the cluster's models, or suggested ones.",
        footer = {"", "Example:", "  caravan models --catalogue"})
public final class ModelsCommand extends NodeCommand {
    @CommandLine.Option(names = "--catalogue", description = "List good models to pull.")
    boolean catalogue;

    @Override
    void run(NodeClient node) {
        JsonNode models =
                catalogue ? node.get("/models/catalogue") : node.get("/models").path("data");
        print(
                models,
                List.of("MODEL", "FAMILY", "QUANTIZATION", "SIZE", "CONTEXT"),
                models.valueStream()
                        .map(model -> List.of(
                                model.path("id").asText(),
                                model.path("family").asText(),
                                model.path("quantization").asText(),
                                ByteSizes.format(
                                        model.at("/storage_size/inBytes").asLong()),
                                model.path("context_length").asText())));
    }
}
