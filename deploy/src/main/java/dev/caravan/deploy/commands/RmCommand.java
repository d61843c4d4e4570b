package dev.caravan.deploy.commands;

import com.fasterxml.jackson.databind.JsonNode;
import dev.caravan.api.http.Json;
import dev.caravan.deploy.client.InstanceView;
import dev.caravan.deploy.client.NodeClient;
import dev.caravan.deploy.client.PartialNames;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import java.util.List;
import java.util.Optional;
import java.util.stream.Stream;
import picocli.CommandLine;

/** Removes instances, or forgets a model. */
@CommandLine.Command(
        name = "rm",
        description = "Removes an instance, or all of a model's. No file is deleted without --forget.",
        footer = {"", "Examples:", "  caravan rm 3f9c", "  caravan rm --forget ggml-org/gpt-oss-20b-GGUF"})
public final class RmCommand extends NodeCommand {
    @CommandLine.Parameters(paramLabel = "INSTANCE|MODEL", description = "The start of an instance's id, or a model.")
    String name = "";

    @CommandLine.Option(
            names = "--forget",
            description = "Drop a Hugging Face model that has no instance, and delete its downloads on every node.")
    boolean forget;

    @Override
    void run(NodeClient node) {
        if (name.isBlank()) {
            throw new CaravanException(Failure.NOT_FOUND, "The name is empty. See 'caravan ps'.");
        }
        if (forget) {
            JsonNode answer =
                    node.call("DELETE", "/models/" + NodeClient.encode(PartialNames.complete(node, name)), null);
            print(
                    answer,
                    List.of("FORGOTTEN"),
                    Stream.of(List.of(answer.path("id").asText())));
            return;
        }
        List<String> ids = named(node).stream().map(InstanceView::id).toList();
        ids.forEach(id -> node.call("DELETE", "/instance/" + NodeClient.encode(id), null));
        print(Json.object("removed", ids), List.of("REMOVED"), ids.stream().map(List::of));
    }

    private List<InstanceView> named(NodeClient node) {
        List<InstanceView> all = InstanceView.allIn(node.get("/state"));
        List<InstanceView> byId =
                all.stream().filter(view -> view.id().startsWith(name)).toList();
        List<InstanceView> found = ofModel(all, name);
        if (found.isEmpty()) {
            found = byId.isEmpty() ? ofModel(all, runningModel(node, all)) : byId.size() == 1 ? byId : List.of();
        }
        if (found.isEmpty()) {
            throw new CaravanException(
                    Failure.NOT_FOUND, "%d instances match '%s'. See 'caravan ps'.".formatted(byId.size(), name));
        }
        return found;
    }

    /** The whole name of an idle model is not taken for a part of a running one's. */
    private String runningModel(NodeClient node, List<InstanceView> all) {
        return PartialNames.idOf(node, name)
                .or(() -> name.contains("/")
                        ? Optional.empty()
                        : PartialNames.among(
                                all.stream().map(InstanceView::model).toList(), name))
                .orElse(name);
    }

    private static List<InstanceView> ofModel(List<InstanceView> all, String model) {
        return all.stream().filter(view -> view.model().equalsIgnoreCase(model)).toList();
    }
}
