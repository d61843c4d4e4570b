package dev.caravan.deploy.commands;

import com.fasterxml.jackson.databind.JsonNode;
import dev.caravan.deploy.client.InstanceView;
import dev.caravan.deploy.client.NodeClient;
import dev.caravan.deploy.client.Terminal;
import dev.caravan.deploy.node.Home;
import dev.caravan.shared.size.ByteSizes;
import java.io.IOException;
import java.nio.file.Path;
import java.util.List;
import java.util.Objects;
import java.util.concurrent.Callable;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Option;

/** A command that talks to a running node. */
abstract class NodeCommand implements Callable<Integer> {
    @Option(
            names = "--url",
            paramLabel = "URL",
            defaultValue = "${env:CARAVAN_URL:-http://127.0.0.1:52415}",
            description = "Any node. Default: CARAVAN_URL, or this machine's.")
    String url = "";

    @Option(
            names = "--api-key",
            paramLabel = "KEY",
            defaultValue = "${env:CARAVAN_API_KEY}",
            description = "Default: CARAVAN_API_KEY, or for a node on this machine, the key in its home.")
    @Nullable
    String apiKey;

    @Option(
            names = "--home",
            paramLabel = "DIR",
            defaultValue = "${env:CARAVAN_HOME}",
            description = "That home. Default: ~/.caravan.")
    @Nullable
    Path home;

    @Option(names = "--json", description = "Print JSON.")
    boolean json;

    int exitCode;

    private String lastProgress = "";

    abstract void run(NodeClient node) throws IOException, InterruptedException;

    @Override
    public final Integer call() throws IOException, InterruptedException {
        // The home's key is not for a server elsewhere.
        boolean local = url.matches("(https?://)?(localhost|127\\.0\\.0\\.1)(:\\d+)?(/.*)?");
        String key = apiKey != null
                ? apiKey
                : local ? Home.secret(homeFolder(), "api-key").orElse(null) : null;
        run(new NodeClient(url, key));
        return exitCode;
    }

    final Path homeFolder() {
        return Objects.requireNonNullElse(home, Home.standard());
    }

    /** Prints the JSON, or the table whose first row is its heading. */
    final void print(JsonNode data, List<String> heading, Stream<List<String>> rows) {
        if (json) {
            System.out.println(data.toPrettyString());
        } else {
            Terminal.table(Stream.concat(Stream.of(heading), rows).toList());
        }
    }

    final void printInstances(JsonNode data, List<InstanceView> instances) {
        print(
                data,
                List.of("INSTANCE", "MODEL", "NODE", "HOLDS", "MEMORY", "STATE"),
                instances.stream().flatMap(view -> {
                    String id = view.id().substring(0, Math.min(8, view.id().length()));
                    return view.parts().isEmpty()
                            ? Stream.of(List.of(
                                    id,
                                    view.model(),
                                    "",
                                    "",
                                    "",
                                    "Waiting: "
                                            + view.instance()
                                                    .path("waitingReason")
                                                    .asText()))
                            : view.parts().stream()
                                    .map(part -> List.of(
                                            id,
                                            view.model(),
                                            part.node(),
                                            part.holds(),
                                            ByteSizes.format(part.memoryBytes()),
                                            part.phaseInWords() + " " + part.error()));
                }));
        instances.stream()
                .map(InstanceView::instance)
                .filter(instance -> instance.hasNonNull("warning"))
                .map(instance -> instance.path("warning").asText())
                .distinct()
                .forEach(warning -> System.err.println(Terminal.safe(warning)));
    }

    /** Under a table, and left out of JSON. */
    final void printNotes(List<String> notes) {
        if (!json) {
            notes.forEach(note -> System.out.printf("%n%s%n", Terminal.safe(note)));
        }
    }

    /** One line that is rewritten on a terminal, and a line for each change elsewhere. Empty text ends it. */
    final void progress(String text) {
        if (Terminal.isInteractive()) {
            System.err.print("\r\033[K" + Terminal.safe(text));
        } else if (!text.isEmpty() && !text.equals(lastProgress)) {
            System.err.println(Terminal.safe(text));
        }
        lastProgress = text;
    }
}
