package dev.caravan.deploy.cluster;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.awaitility.Awaitility.await;

import com.fasterxml.jackson.databind.JsonNode;
import dev.caravan.api.http.Json;
import dev.caravan.deploy.Caravan;
import dev.caravan.deploy.client.InstanceView;
import dev.caravan.deploy.client.NodeClient;
import dev.caravan.deploy.client.Placing;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.net.URI;
import java.net.http.HttpClient;
import java.net.http.HttpRequest;
import java.net.http.HttpResponse;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/** A real node process. */
public final class TestNode {
    private static final HttpClient HTTP =
            HttpClient.newBuilder().version(HttpClient.Version.HTTP_1_1).build();

    public final String name;
    public final Path home;

    /** Beyond what every node has. It takes effect at the next launch. */
    final Map<String, String> environment = new HashMap<>();

    private final List<String> command;
    private Process process;
    private String url;

    TestNode(String name, Path home, List<String> command) {
        this.name = name;
        this.home = home;
        this.command = command;
    }

    /** The command line that runs Caravan. */
    public static List<String> caravan(String... arguments) {
        return Installation.CURRENT.command(Caravan.class, arguments);
    }

    /** With no settings or model caches of whoever runs the tests. */
    public static ProcessBuilder isolated(List<String> command, Path home) {
        ProcessBuilder builder = new ProcessBuilder(command);
        builder.environment().keySet().removeIf(variable -> variable.matches("(CARAVAN|HF|OLLAMA|LLAMA|XDG)_.*"));
        builder.environment()
                .putAll(Map.of(
                        "HOME",
                        home.toString(),
                        "HF_HUB_OFFLINE",
                        "1",
                        "LC_ALL",
                        "C.UTF-8",
                        "CLASSPATH",
                        Installation.CURRENT.classPath()));
        return builder;
    }

    public TestNode launch() throws IOException {
        Files.createDirectories(home);
        url = null;
        ProcessBuilder builder = isolated(command, home);
        builder.environment().putAll(environment);
        process = builder.redirectErrorStream(true)
                .redirectOutput(home.resolve("output.log").toFile())
                .start();
        return this;
    }

    public String url() {
        if (url == null) {
            await().pollInSameThread()
                    .atMost(Duration.ofSeconds(90))
                    .until(() -> output().matches("(?s).*API: \\S+\\n.*") || !process.isAlive());
            url = output().lines()
                    .filter(line -> line.startsWith("API: "))
                    .findFirst()
                    .orElseThrow(() -> new AssertionError(output()))
                    .substring(5);
        }
        return url;
    }

    public String output() {
        try {
            return Files.readString(home.resolve("output.log"));
        } catch (IOException e) {
            throw new UncheckedIOException(e);
        }
    }

    public Process process() {
        return process;
    }

    /** Those that hold a shard, and not one that stands by. */
    public List<ProcessHandle> runners() {
        return process.children()
                .filter(child -> child.isAlive() && output().contains(" is process " + child.pid() + "\n"))
                .toList();
    }

    public void kill() {
        process.destroyForcibly().onExit().join();
    }

    /** To the node and its runners, as a closed laptop stops them all. */
    public void signal(String signal) throws IOException {
        Stream<String> ids = Stream.concat(Stream.of(process.toHandle()), runners().stream())
                .map(handle -> Long.toString(handle.pid()));
        new ProcessBuilder("sh", "-c", "kill -" + signal + " " + ids.collect(Collectors.joining(" ")))
                .start()
                .onExit()
                .join();
    }

    public NodeClient client() {
        return new NodeClient(url(), null);
    }

    public String id() {
        return client().get("/node_id").asText();
    }

    public JsonNode post(String path, Object... fields) {
        return client().call("POST", path, Json.object(fields));
    }

    public HttpResponse<String> send(String method, String path, byte[] body, String... headers)
            throws IOException, InterruptedException {
        HttpRequest.Builder request = HttpRequest.newBuilder(URI.create(url() + path))
                .method(method, HttpRequest.BodyPublishers.ofByteArray(body));
        return HTTP.send(
                (headers.length == 0 ? request : request.headers(headers)).build(),
                HttpResponse.BodyHandlers.ofString());
    }

    /** The body is JSON with single quotes. */
    public HttpResponse<String> send(String path, String body, String... headers)
            throws IOException, InterruptedException {
        return send("POST", path, body.replace('\'', '"').getBytes(UTF_8), headers);
    }

    public InstanceView place(String model, String sharding, int nodes) {
        return place(model, sharding, nodes, 2048);
    }

    public InstanceView place(String model, String sharding, int nodes, int contextLength) {
        return Placing.placeAndWait(
                client(),
                Json.object(
                        "model_id", model, "sharding", sharding, "min_nodes", nodes, "context_length", contextLength),
                _ -> {});
    }

    public void remove(InstanceView instance) {
        client().call("DELETE", "/instance/" + instance.id(), null);
    }
}
