package dev.caravan.deploy.commands;

import dev.caravan.api.http.Json;
import dev.caravan.deploy.client.InstanceView;
import dev.caravan.deploy.client.NodeClient;
import dev.caravan.deploy.client.PartialNames;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import java.util.List;
import java.util.stream.Stream;
import picocli.CommandLine;

/** Unloads a model. */
@CommandLine.Command(
        name = "stop",
        description = "Unloads a model that was loaded on demand, once its requests have ended.",
        footer = {"", "Example:", "  caravan stop MODEL"})
public final class StopCommand extends NodeCommand {
    @CommandLine.Parameters(paramLabel = "MODEL", arity = "0..1")
    String name = "";

    @Override
    void run(NodeClient node) {
        if (name.isBlank()) {
            throw new CaravanException(
                    Failure.INVALID_REQUEST,
                    "Name the model to unload. To stop a node, press Ctrl-C in its terminal, or see 'caravan service'.");
        }
        String model = node.call(
                        "POST",
                        "/api/generate",
                        Json.object("model", PartialNames.complete(node, name), "keep_alive", 0))
                .path("model")
                .asText();
        if (InstanceView.allIn(node.get("/state")).stream()
                .anyMatch(view -> view.model().equals(model)
                        && !view.instance().path("automatic").asBoolean())) {
            throw new CaravanException(
                    Failure.CONFLICT,
                    "%s was placed, so it stays. Remove it with 'caravan rm %s'.".formatted(model, model));
        }
        print(Json.object("unloaded", model), List.of("UNLOADED"), Stream.of(List.of(model)));
    }
}
