package dev.caravan.deploy.commands;

import com.fasterxml.jackson.databind.JsonNode;
import dev.caravan.api.http.Json;
import dev.caravan.deploy.client.NodeClient;
import java.util.ArrayList;
import java.util.List;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine;

/** Keeps the names that stand for models on other servers. */
@CommandLine.Command(
        name = "upstream",
        description = "Gives a model on another server a name in the cluster.",
        subcommands = {UpstreamCommand.Add.class, UpstreamCommand.Show.class, UpstreamCommand.Remove.class},
        footer = {"", "Example:", "  caravan upstream add big http://gpu-box:8080 --dialect chat,messages"})
public final class UpstreamCommand {
    private static final List<String> HEADING = List.of("NAME", "ADDRESS", "MODEL", "DIALECTS", "KEY");

    private static List<String> row(JsonNode upstream) {
        return List.of(
                upstream.path("name").asText()
                        + (upstream.path("hidden").asBoolean() ? " (hidden by a local model)" : ""),
                upstream.path("url").asText(),
                upstream.path("model").asText(),
                upstream.path("dialects").valueStream().map(JsonNode::asText).collect(Collectors.joining(",")),
                upstream.path("key_name").asText(""));
    }

    @CommandLine.Command(name = "add", description = "Adds an upstream, or replaces it.")
    static final class Add extends NodeCommand {
        @CommandLine.Parameters(index = "0", paramLabel = "NAME")
        String name = "";

        @CommandLine.Parameters(
                index = "1",
                paramLabel = "ADDRESS",
                description = "The base that its own clients are given.")
        String address = "";

        @CommandLine.Option(
                names = "--model",
                paramLabel = "MODEL",
                description = "What the server calls it. Default: NAME.")
        @Nullable
        String model;

        @CommandLine.Option(
                names = "--dialect",
                split = ",",
                paramLabel = "DIALECT",
                description =
                        "chat (default), completions, embeddings, rerank, messages, responses, ollama, transcriptions, images or speech.")
        List<String> dialects = new ArrayList<>();

        @CommandLine.Option(
                names = "--key-name",
                paramLabel = "KEY_NAME",
                description =
                        "Each node reads the key from CARAVAN_UPSTREAM_<KEY_NAME>_KEY, or from upstream-keys/<KEY_NAME> in its home.")
        @Nullable
        String keyName;

        @CommandLine.Option(names = "--context", paramLabel = "TOKENS", description = "What clients are told.")
        @Nullable
        Integer context;

        @CommandLine.Option(
                names = "--timeout",
                paramLabel = "TIME",
                description = "Its longest silence. Default: 10m.")
        @Nullable
        String timeout;

        @Override
        void run(NodeClient node) {
            JsonNode added = node.call(
                    "PUT",
                    "/upstreams/" + NodeClient.encode(name),
                    Json.object(
                            "url",
                            address,
                            "model",
                            model,
                            "dialects",
                            dialects,
                            "key_name",
                            keyName,
                            "context_length",
                            context,
                            "timeout",
                            timeout));
            print(added, HEADING, Stream.of(row(added)));
        }
    }

    @CommandLine.Command(name = "list", aliases = "ls", description = "Lists the upstreams.")
    static final class Show extends NodeCommand {
        @Override
        void run(NodeClient node) {
            JsonNode all = node.get("/upstreams");
            print(all, HEADING, all.valueStream().map(UpstreamCommand::row));
        }
    }

    @CommandLine.Command(name = "rm", description = "Removes an upstream.")
    static final class Remove extends NodeCommand {
        @CommandLine.Parameters(paramLabel = "NAME")
        String name = "";

        @Override
        void run(NodeClient node) {
            JsonNode removed = node.call("DELETE", "/upstreams/" + NodeClient.encode(name), null);
            print(
                    removed,
                    List.of("REMOVED"),
                    Stream.of(List.of(removed.path("name").asText())));
        }
    }
}
