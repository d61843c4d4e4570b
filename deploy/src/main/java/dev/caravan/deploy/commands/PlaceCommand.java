package dev.caravan.deploy.commands;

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
        InstanceView instance = Placing.placeAndWait(
                node,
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
                        projector),
                this::progress);
        progress("");
        printInstances(instance.instance(), List.of(instance));
    }
}
