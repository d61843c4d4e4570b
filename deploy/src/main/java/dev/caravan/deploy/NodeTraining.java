package dev.caravan.deploy;

import dev.caravan.api.http.Json;
import dev.caravan.bench.model.ModelShape;
import dev.caravan.deploy.client.NodeClient;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.security.ClusterSecurity;
import java.io.IOException;
import java.net.InetAddress;
import java.net.ServerSocket;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;
import java.util.stream.Stream;

/**
 * Uses what a node and the commands use, for the JDK to record in their ahead-of-time cache: two nodes on loopback,
 * under a key of their own, split a tiny model and answer in each dialect.
 */
final class NodeTraining {
    private static final Duration LONGEST_RUN = Duration.ofMinutes(3);
    private static final Duration POLL = Duration.ofMillis(100);
    private static final String MODEL = "tiny";

    private final Path folder = Files.createTempDirectory("caravan-training");
    private final String key = ClusterSecurity.newKey();
    private final int firstClusterPort = freePort();

    private NodeTraining() throws IOException {}

    static void main() {
        CompletableFuture.delayedExecutor(LONGEST_RUN.toSeconds(), TimeUnit.SECONDS)
                .execute(() -> Runtime.getRuntime().halt(1));
        int status = 1;
        try {
            new NodeTraining().run();
            status = 0;
        } catch (IOException | InterruptedException | RuntimeException e) {
            System.err.println("Error: " + e);
        }
        System.exit(status);
    }

    private void run() throws IOException, InterruptedException {
        ModelShape.TINY.model().write(folder.resolve(MODEL + ".gguf"), 1);
        NodeClient node = start("first", firstClusterPort, 1);
        Files.copy(
                folder.resolve("first/hardware.json"),
                Files.createDirectory(folder.resolve("second")).resolve("hardware.json"));
        start("second", freePort(), 2);
        command(node, "place", MODEL, "--nodes", "2", "--context", "512");
        command(node, "run", MODEL, "Hello", "--max-tokens", "2");
        Stream.of("status", "ps", "models").forEach(name -> command(node, name));
        List<Object> messages = List.of(Json.object("role", "user", "content", "Hello"));
        node.call("POST", "/v1/completions", Json.object("model", MODEL, "prompt", "Hello", "max_tokens", 2));
        node.call("POST", "/v1/messages", Json.object("model", MODEL, "messages", messages, "max_tokens", 2));
        node.call("POST", "/v1/responses", Json.object("model", MODEL, "input", "Hello", "max_output_tokens", 2));
        node.call(
                "POST",
                "/api/chat",
                Json.object(
                        "model",
                        MODEL,
                        "messages",
                        messages,
                        "stream",
                        false,
                        "options",
                        Json.object("num_predict", 2)));
        command(node, "rm", MODEL);
    }

    /** Returns once the node sees so many members. */
    private NodeClient start(String name, int clusterPort, int members) throws IOException, InterruptedException {
        int apiPort = freePort();
        String[] arguments = {
            "start",
            "--home=" + folder.resolve(name),
            "--models-dir=" + folder,
            "--cluster=" + folder.getFileName(),
            "--cluster-key=" + key,
            "--api-key=" + key,
            "--api-port=" + apiPort,
            "--cluster-port=" + clusterPort,
            "--peer=127.0.0.1:" + firstClusterPort,
            "--device=cpu",
            "--threads=1",
            "--offline"
        };
        Thread running = Thread.ofPlatform()
                .start(() -> Caravan.commandLineFor(arguments).execute(arguments));
        NodeClient node = new NodeClient("http://127.0.0.1:" + apiPort, key);
        while (membersSeenBy(node) < members) {
            if (running.join(POLL)) {
                throw new IOException("The %s node did not start".formatted(name));
            }
        }
        return node;
    }

    private static int membersSeenBy(NodeClient node) {
        try {
            return node.get("/state/topology/nodes").size();
        } catch (CaravanException notYetUp) {
            return 0;
        }
    }

    private void command(NodeClient node, String... arguments) {
        String[] all = Stream.concat(Stream.of(arguments), Stream.of("--url=" + node.url(), "--api-key=" + key))
                .toArray(String[]::new);
        if (Caravan.commandLineFor(all).execute(all) != 0) {
            throw new IllegalStateException("caravan %s failed".formatted(arguments[0]));
        }
    }

    private static int freePort() throws IOException {
        try (ServerSocket socket = new ServerSocket(0, 1, InetAddress.getLoopbackAddress())) {
            return socket.getLocalPort();
        }
    }
}
