package dev.caravan.bench.client;

import java.util.List;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Option;

/** The options that name a node, and perhaps another server to compare it with. */
public final class Rivals {
    @Option(names = "--url", paramLabel = "URL", description = "A node. Its key is read from CARAVAN_API_KEY.")
    String url = "http://127.0.0.1:52415";

    @Option(names = "--model", paramLabel = "NAME", description = "Default: the one that is running.")
    String model = "default";

    @Option(
            names = "--against",
            paramLabel = "URL",
            description = "Another server. Its key is read from CARAVAN_AGAINST_KEY.")
    @Nullable
    String other;

    public String model() {
        return model;
    }

    public List<Server> servers() {
        Server node = new Server(url, System.getenv("CARAVAN_API_KEY"));
        return other == null ? List.of(node) : List.of(node, new Server(other, System.getenv("CARAVAN_AGAINST_KEY")));
    }
}
