package dev.caravan.deploy.node;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.size.ByteSizes;
import dev.caravan.shared.state.NodeInfo;
import java.io.IOException;
import java.nio.file.Path;
import java.util.Objects;
import java.util.concurrent.Callable;
import java.util.stream.Collectors;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine;

/** Runs a node until it is told to stop. */
@CommandLine.Command(
        name = "start",
        description = "Runs a node.",
        sortOptions = false,
        footer = {
            "",
            "Examples:",
            "  caravan start --models-dir ~/models",
            "  caravan start --home /tmp/second       a second node on this machine",
            "  caravan start --lan                    prints the command for other machines"
        })
public final class StartCommand implements Callable<Integer> {
    /** Starts the line that gives the node's address. */
    public static final String API_LINE = "API: ";

    @CommandLine.Mixin
    final StartOptions flags = new StartOptions();

    @CommandLine.Spec
    CommandLine.Model.@Nullable CommandSpec spec;

    @Override
    public Integer call() throws IOException {
        StartOptions options =
                Settings.resolve(Objects.requireNonNull(spec).commandLine().getParseResult(), System.getenv());
        // For JGroups. Java itself reads this before main, and so has it from the launcher.
        System.setProperty("java.net.preferIPv4Stack", "true");
        try (Node node = new Node()) {
            Runtime.getRuntime().addShutdownHook(new Thread(node::close, "shutdown"));
            Node.Started started = node.start(options);
            announce(started, options);
            throw new CaravanException(Failure.CONFLICT, started.expelled().join());
        }
    }

    private static void announce(Node.Started node, StartOptions options) {
        NodeInfo info = node.info();
        String address = info.addresses().getFirst();
        System.out.printf(
                "%s is in the cluster '%s', with %s for models on %s.%n",
                info.name(),
                options.cluster,
                ByteSizes.format(info.hardware().usableMemoryBytes()),
                info.hardware().device());
        System.out.println(
                "Models: " + node.modelFolders().stream().map(Path::toString).collect(Collectors.joining(", ")));
        if (node.keys().newClusterKey() != null) {
            String name = options.cluster.equals("caravan")
                    ? ""
                    : " --cluster '" + options.cluster.replace("'", "'\\''") + "'";
            System.out.printf(
                    "%nTo add a machine, run this on it:%n  CARAVAN_CLUSTER_KEY=%s caravan start --lan --peer %s:%d%s%n%n",
                    node.keys().newClusterKey(), address, node.clusterPort(), name);
        }
        if (node.keys().apiKey() != null) {
            System.out.println("Keys: " + node.home().secretsFile());
        }
        System.out.printf(
                "%s%s://%s:%d%n", API_LINE, options.tlsKey == null ? "http" : "https", address, info.apiPort());
    }
}
