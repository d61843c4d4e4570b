package dev.caravan.deploy.commands;

import com.fasterxml.jackson.databind.JsonNode;
import dev.caravan.api.http.Json;
import dev.caravan.deploy.client.InstanceView;
import dev.caravan.deploy.client.NodeClient;
import dev.caravan.deploy.client.PartialNames;
import dev.caravan.deploy.client.Placing;
import java.util.List;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine;
import picocli.CommandLine.Option;

/** Places a model. */
@CommandLine.Command(
        name = "place",
        description = "Places a model, and waits until it can serve. Each node fetches only its share.",
        footer = {"", "Example:", "  caravan place ggml-org/gpt-oss-20b-GGUF --nodes 2 --sharding tensor"})
public final class PlaceCommand extends NodeCommand {
    @CommandLine.Parameters(paramLabel = "MODEL")
    String model = "";

    @Option(names = "--nodes", paramLabel = "N", description = "At least this many. Default: the fewest that fit.")
    int nodes = 1;

    @Option(names = "--sharding", paramLabel = "KIND", description = "pipeline (default) or tensor.")
    @Nullable
    String sharding;

    @Option(names = "--context", paramLabel = "TOKENS")
    @Nullable
    Integer context;

    @Option(names = "--parallel", paramLabel = "N", description = "Requests at once. Default: 8.")
    @Nullable
    Integer parallel;

    @Option(names = "--kv-cache", paramLabel = "TYPE", description = "f16 (default), q8_0 or q4_0.")
    @Nullable
    String kvCache;

    @Option(names = "--lora", paramLabel = "NAME", description = "An adapter in a models folder.")
    @Nullable
    String lora;

    @Option(
            names = "--draft-model",
            paramLabel = "NAME",
            description = "A small model with the same vocabulary, to guess tokens.")
    @Nullable
    String draft;

    @Option(names = "--no-speculation", description = "Guess no tokens.")
    boolean noSpeculation;

    @Option(
            names = "--projector",
            paramLabel = "NAME",
            description = "For pictures or sound. Default: the one beside the model.")
    @Nullable
    String projector;

    @Override
    void run(NodeClient node) {
        JsonNode placed = node.call(
                "POST",
                "/place_instance",
                Json.object(
                        "model_id",
                        PartialNames.complete(node, model),
                        "min_nodes",
                        nodes,
                        "sharding",
                        sharding,
                        "context_length",
                        context,
                        "parallel_sequences",
                        parallel,
                        "kv_cache_type",
                        kvCache,
                        "lora",
                        lora,
                        "speculation",
                        !noSpeculation,
                        "draft_model",
                        draft == null ? null : PartialNames.complete(node, draft),
                        "projector",
                        projector));
        InstanceView instance = Placing.awaitPlaced(node, placed, this::progress);
        progress("");
        printInstances(instance.instance(), List.of(instance));
        if (placed.hasNonNull("suggested_draft_model")) {
            printNotes(List.of(
                    "It would probably answer faster with a draft model. Remove it, and place it with --draft-model %s"
                            .formatted(placed.path("suggested_draft_model").asText())));
        }
    }
}
