package dev.caravan.deploy.cluster;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.awaitility.Awaitility.await;

import com.fasterxml.jackson.databind.JsonNode;
import com.sun.net.httpserver.HttpExchange;
import com.sun.net.httpserver.HttpServer;
import dev.caravan.api.http.Json;
import dev.caravan.bench.model.ModelShape;
import dev.caravan.deploy.client.NodeClient;
import dev.caravan.shared.gguf.GgmlType;
import dev.caravan.shared.gguf.Gguf;
import dev.caravan.shared.gguf.RandomModel;
import dev.caravan.shared.gguf.TensorInfo;
import java.io.IOException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.concurrent.atomic.AtomicReference;
import java.util.stream.Stream;
import org.awaitility.core.ConditionFactory;
import org.junit.jupiter.api.Order;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.extension.ExtendWith;

@Timeout(300)
@ExtendWith(Turns.class)
@Order(6)
class ModelStoreClusterTest {
    private static final String ON_HUB = "acme/Demo-GGUF:Q4_1";

    private final ConditionFactory soon = await().atMost(Duration.ofSeconds(90));

    @Test
    void withTheFilesOnOneNodeTheOthersHoldOnlyTheirShares() throws Exception {
        try (TestCluster cluster = new TestCluster("shares").link(TestCluster.demoModel())) {
            RandomModel lora = new RandomModel("llama")
                    .put("general.type", "adapter")
                    .put("adapter.type", "lora")
                    .put("adapter.lora.alpha", 8f);
            for (int layer = 0; layer < 30; layer++) {
                lora.tensor("blk." + layer + ".attn_output.weight.lora_a", GgmlType.F32, 576, 2)
                        .tensor("blk." + layer + ".attn_output.weight.lora_b", GgmlType.F32, 2, 576);
            }
            lora.write(cluster.models().resolve("style.gguf"), 1);
            cluster.start(1)
                    .start(
                            2,
                            "--models-dir",
                            Files.createDirectory(cluster.folder.resolve("none"))
                                    .toString());
            cluster.awaitMembers(cluster.nodes);
            TestNode asked = cluster.node(2);

            var instance = asked.place(TestCluster.DEMO, "Pipeline", 3);
            String plain = complete(asked);

            JsonNode placed = asked.client().get("/instance/" + instance.id()).findValue("shardAssignments");
            List<TensorInfo> tensors = Gguf.open(TestCluster.demoModel()).tensors();
            for (TestNode node : cluster.nodes.subList(1, 3)) {
                JsonNode shard = placed.path("runnerToShard")
                        .path(placed.path("nodeToRunner").path(node.id()).asText())
                        .path("PipelineShardMetadata");
                boolean drives = shard.path("deviceRank").asInt() == 2;
                long share = tensors.stream()
                        .filter(tensor -> tensor.layer() < 0
                                ? drives
                                : tensor.layer() >= shard.path("startLayer").asInt()
                                        && tensor.layer()
                                                < shard.path("endLayer").asInt())
                        .mapToLong(TensorInfo::bytes)
                        .sum();
                assertThat(storedModelBytes(node)).isBetween(share, share * 105 / 100);
            }

            asked.remove(instance);
            asked.post(
                    "/place_instance",
                    "model_id",
                    TestCluster.DEMO,
                    "min_nodes",
                    2,
                    "lora",
                    "style",
                    "context_length",
                    256);
            assertThat(complete(asked)).isNotEqualTo(plain);
        }
    }

    @Test
    void aNodeWithAHeapOfHalfTheModelDownloadsAndDeletesIt() throws Exception {
        byte[] file = Files.readAllBytes(TestCluster.demoModel());
        HttpServer hub = serve(new AtomicReference<>(file));
        try (TestCluster cluster = new TestCluster("hub")) {
            TestNode node = startBeside(hub, cluster);

            assertThat(node.post("/models/add", "model_id", "acme/Demo-GGUF")
                            .path("id")
                            .asText())
                    .isEqualTo(ON_HUB);
            assertThat(node.client().get("/models?status=downloaded").path("data"))
                    .isEmpty();
            JsonNode shard = node.client()
                    .get("/instance/placement?model_id=" + ON_HUB)
                    .findValue("runnerToShard")
                    .elements()
                    .next();
            node.post("/download/start", "targetNodeId", node.id(), "shardMetadata", shard);
            soon.until(() -> node.client().get("/state/downloads").findValue("DownloadCompleted") != null);
            assertThat(storedModelBytes(node)).isEqualTo(file.length);
            assertThat(node.client().get("/models").findValue("hugging_face_id"))
                    .isEqualTo(node.client().get("/state/downloads").findValue("modelId"));

            node.client().call("DELETE", "/download/" + node.id() + "/" + ON_HUB, null);
            soon.until(() ->
                    node.client().get("/models?status=downloaded").path("data").isEmpty());
            assertThat(storedModelBytes(node)).isZero();
        } finally {
            hub.stop(0);
        }
    }

    @Test
    void aHubModelIsNamedInEveryWayPulledAgainAndForgotten() throws Exception {
        AtomicReference<byte[]> file = new AtomicReference<>();
        HttpServer hub = serve(file);
        try (TestCluster cluster = new TestCluster("commits")) {
            Path source = cluster.folder.resolve("source.gguf");
            ModelShape.TINY.model().write(source, 1);
            file.set(Files.readAllBytes(source));
            TestNode node = startBeside(hub, cluster);
            ModelShape.TINY.model().write(node.home.resolve("models/own-demo.gguf"), 3);
            assertThat(command(node, "pull", "acme/Demo-GGUF")).contains(ON_HUB);
            node.client().call("PUT", "/models/settings/acme/Demo-GGUF", Json.object("aliases", "pet"));

            for (String name : List.of(
                    "acme/demo-gguf",
                    "hf.co/acme/Demo-GGUF:latest",
                    "pet",
                    "https://huggingface.co/acme/Demo-GGUF/blob/main/demo-Q4_1.gguf")) {
                assertThat(List.of(
                                node.post("/v1/completions", "model", name, "prompt", "a", "max_tokens", 1)
                                        .path("model"),
                                node.post("/api/show", "model", name).at("/model_info/general.basename"),
                                node.client()
                                        .get("/instance/previews?model_id=" + NodeClient.encode(name))
                                        .at("/previews/0/model_id")))
                        .as(name)
                        .allMatch(id -> id.asText().equals(ON_HUB));
            }
            assertThatThrownBy(() -> node.client().get("/models/q4_1")).hasMessageContaining("not found");
            node.client().get("/models/own-demo");
            assertThat(command(node, "run", "demo", "Hi")).contains("fits 2 models: " + ON_HUB + ", own-demo");
            assertThat(command(node, "rm", "--forget", "q4_1")).contains("is in use");
            assertThat(command(node, "rm", "demo")).contains("REMOVED");

            ModelShape.TINY.model().write(cluster.folder.resolve("retrained.gguf"), 2);
            file.set(Files.readAllBytes(cluster.folder.resolve("retrained.gguf")));
            assertThat(command(node, "pull", "q4_1")).contains("PULLED");
            soon.ignoreExceptions()
                    .untilAsserted(() -> assertThat(storedModels(node))
                            .singleElement()
                            .satisfies(held -> assertThat(held).hasBinaryContent(file.get())));

            assertThatThrownBy(() -> node.client().call("DELETE", "/api/delete", Json.object("model", "own-demo")))
                    .hasMessageContaining("never deletes");
            assertThat(command(node, "rm", "--forget", "pet")).contains("FORGOTTEN", ON_HUB);
            soon.untilAsserted(() -> assertThat(node.home.resolve("store")).isEmptyDirectory());
            assertThat(node.client().get("/models").findValuesAsText("id")).containsExactly("own-demo");
            node.client().call("PUT", "/models/settings/own-demo", Json.object("aliases", "pet"));
        } finally {
            hub.stop(0);
        }
    }

    private static String command(TestNode node, String... arguments) throws IOException {
        ProcessBuilder builder =
                TestNode.isolated(TestNode.caravan(arguments), node.home).redirectErrorStream(true);
        builder.environment().put("CARAVAN_URL", node.url());
        Process process = builder.start();
        process.getOutputStream().close();
        return new String(process.getInputStream().readAllBytes(), UTF_8);
    }

    private static HttpServer serve(AtomicReference<byte[]> file) throws IOException {
        HttpServer hub = HttpServer.create(new InetSocketAddress(InetAddress.getLoopbackAddress(), 0), 0);
        hub.createContext("/", exchange -> answer(exchange, file.get()));
        hub.start();
        return hub;
    }

    private static TestNode startBeside(HttpServer hub, TestCluster cluster) throws IOException {
        Path home = TestCluster.homeWithMeasurements(cluster.folder.resolve("node"));
        List<String> command = new ArrayList<>(List.of(
                "env",
                "no_proxy=*",
                "HF_HUB_OFFLINE=0",
                "HF_ENDPOINT=http://127.0.0.1:" + hub.getAddress().getPort()));
        command.addAll(TestNode.caravan(
                "start",
                "--home",
                home.toString(),
                "--cluster",
                cluster.folder.getFileName().toString(),
                "--threads",
                "1",
                "--api-port",
                "" + TestCluster.freePort(),
                "--cluster-port",
                "" + TestCluster.freePort()));
        command.replaceAll(word -> word.startsWith("-Xmx") ? "-Xmx48m" : word);
        TestNode node = new TestNode("node", home, command).launch();
        cluster.nodes.add(node);
        node.url();
        return node;
    }

    private static String complete(TestNode node) {
        return node.post(
                        "/v1/completions",
                        "model",
                        TestCluster.DEMO,
                        "prompt",
                        "Once upon a time",
                        "max_tokens",
                        12,
                        "temperature",
                        0)
                .at("/choices/0/text")
                .asText();
    }

    private static long storedModelBytes(TestNode node) throws IOException {
        return storedModels(node).stream()
                .mapToLong(path -> path.toFile().length())
                .sum();
    }

    private static List<Path> storedModels(TestNode node) throws IOException {
        try (Stream<Path> files = Files.walk(node.home.resolve("store"))) {
            return files.filter(path -> path.toString().endsWith(".gguf")).toList();
        }
    }

    /** A mirror that serves files itself, and lists no hashes. */
    private static void answer(HttpExchange exchange, byte[] file) throws IOException {
        try (exchange) {
            String range = exchange.getRequestHeaders().getFirst("Range");
            if (exchange.getRequestMethod().equals("HEAD")) {
                exchange.sendResponseHeaders(200, -1);
                return;
            }
            if (range == null) {
                byte[] json = (exchange.getRequestURI().getPath().contains("/tree/")
                                ? Json.array()
                                        .add(Json.object("type", "file", "path", "demo-Q4_1.gguf", "size", file.length))
                                : Json.object("sha", "%040x".formatted(Arrays.hashCode(file))))
                        .toString()
                        .getBytes(UTF_8);
                exchange.sendResponseHeaders(200, json.length);
                exchange.getResponseBody().write(json);
                return;
            }
            int[] ends = Stream.of(range.substring("bytes=".length()).split("-", -1))
                    .mapToInt(Integer::parseInt)
                    .toArray();
            exchange.getResponseHeaders()
                    .set("Content-Range", "bytes %d-%d/%d".formatted(ends[0], ends[1], file.length));
            exchange.sendResponseHeaders(206, ends[1] - ends[0] + 1);
            exchange.getResponseBody().write(file, ends[0], ends[1] - ends[0] + 1);
        }
    }
}
