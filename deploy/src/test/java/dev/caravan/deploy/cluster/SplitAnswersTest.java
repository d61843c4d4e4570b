package dev.caravan.deploy.cluster;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.within;
import static org.awaitility.Awaitility.await;

import com.fasterxml.jackson.databind.JsonNode;
import dev.caravan.api.http.Json;
import dev.caravan.bench.model.ModelShape;
import dev.caravan.deploy.client.InstanceView;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.gguf.Gguf;
import dev.caravan.shared.gguf.TensorInfo;
import java.io.IOException;
import java.net.http.HttpResponse;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.stream.Stream;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Order;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.extension.ExtendWith;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** Three node processes, of which only the first has the files, with heaps half the size of the demo model. */
@Timeout(240)
@ExtendWith(Turns.class)
@Order(5)
class SplitAnswersTest {
    private static TestCluster cluster;
    private static TestNode holder;
    private static TestNode other;

    @BeforeAll
    static void start() throws IOException {
        cluster = new TestCluster("split").withHeap("48m").link(TestCluster.demoModel());
        ModelShape.TINY.model().write(cluster.models().resolve("tiny.gguf"), 1);
        cluster.start(1, "--memory", "1G")
                .start(
                        2,
                        "--memory",
                        "1G",
                        "--models-dir",
                        cluster.folder.resolve("empty").toString())
                .awaitMembers(cluster.nodes);
        holder = cluster.node(0);
        other = cluster.node(2);
    }

    @AfterAll
    static void stop() {
        cluster.close();
    }

    /** So that one failure does not take the memory of the tests after it. */
    @AfterEach
    void removeInstances() {
        holder.client().get("/instance").fieldNames().forEachRemaining(id -> {
            try {
                holder.client().call("DELETE", "/instance/" + id, null);
            } catch (CaravanException e) {
                assertThat(e.failure()).isEqualTo(Failure.NOT_FOUND);
            }
        });
    }

    private static JsonNode greedy(String model, String prompt, int tokens) {
        return other.post(
                        "/v1/completions",
                        "model",
                        model,
                        "prompt",
                        prompt,
                        "max_tokens",
                        tokens,
                        "temperature",
                        0,
                        "logprobs",
                        20)
                .at("/choices/0");
    }

    @Test
    void everySplitGivesTheUncutFilesLogprobs() {
        JsonNode uncut = null;
        for (int stages = 1; stages <= 3; stages++) {
            InstanceView instance = other.place("tiny", "Pipeline", stages);
            assertThat(instance.parts()).hasSize(stages);
            // Two tokens: the second is decoded alone, before speculation has anything to go on.
            JsonNode answer = greedy("tiny", "a b c d e f g", 2);
            uncut = uncut == null ? answer : uncut;
            assertThat(answer.at("/logprobs/top_logprobs/1").size()).isGreaterThan(5);
            assertThat(answer).isEqualTo(uncut);
            other.remove(instance);
        }
        InstanceView ranks = other.place("tiny", "Tensor", 3);
        assertThat(greedy("tiny", "a b c d e f g", 2)
                        .at("/logprobs/token_logprobs/1")
                        .asDouble())
                .isCloseTo(uncut.at("/logprobs/token_logprobs/1").asDouble(), within(0.01));
        other.remove(ranks);
    }

    /** Reads ../shared/models. */
    @ParameterizedTest
    @ValueSource(ints = {1, 2, 3})
    void stagesWriteWhatLlamaServerWrites(int stages) throws IOException {
        JsonNode cases =
                Json.parse(Files.readAllBytes(TestCluster.sharedFile("models/stories260K.expected.json")), "cases");
        if (!Files.exists(cluster.models().resolve("stories260K.gguf"))) {
            cluster.link(TestCluster.sharedFile("models/stories260K.gguf"));
        }
        InstanceView instance = holder.place("stories260K", "Pipeline", stages);
        cases.forEach(expected -> assertThat(greedy(
                                "stories260K",
                                expected.get("prompt").asText(),
                                expected.get("max_tokens").asInt())
                        .get("text"))
                .isEqualTo(expected.get("text")));
        holder.remove(instance);
    }

    @Test
    void aNodeWithoutTheFileHoldsOnlyItsShare() throws IOException {
        InstanceView instance = other.place(TestCluster.DEMO, "Pipeline", 3);
        assertThat(greedy(TestCluster.DEMO, "The capital of France is", 4)
                        .get("text")
                        .asText())
                .contains("Paris");
        Gguf model = Gguf.open(TestCluster.demoModel());
        // The driver has the header twice: in its shard, and as it fetched it.
        long headerBytes = model.tensors().getFirst().offset();
        for (TestNode node : cluster.nodes.subList(1, 3)) {
            JsonNode placed = instance.instance().get("shardAssignments");
            JsonNode shard = InstanceView.untagged(placed.get("runnerToShard")
                    .get(placed.get("nodeToRunner").get(node.id()).asText()));
            long share = model.tensors().stream()
                    .filter(tensor -> tensor.layer() < 0
                            ? shard.get("deviceRank").asInt() == 2
                            : tensor.layer() >= shard.get("startLayer").asInt()
                                    && tensor.layer() < shard.get("endLayer").asInt())
                    .mapToLong(TensorInfo::bytes)
                    .sum();
            try (Stream<Path> files = Files.walk(node.home.resolve("store"))) {
                assertThat(files.filter(Files::isRegularFile)
                                .mapToLong(file -> file.toFile().length())
                                .filter(bytes -> bytes > 1 << 20)
                                .sum())
                        .isBetween(share, share + 3 * headerBytes);
            }
        }
        other.remove(instance);
    }

    @Test
    void anEditedPreviewKeepsItsIdsAndCuts() throws Exception {
        JsonNode previews =
                other.client().get("/instance/previews?model_id=TINY").get("previews");
        assertThat(previews).hasSize(6);
        assertThat(previews.get(5).get("error").asText()).contains("at least two nodes");
        JsonNode two = previews.valueStream()
                .filter(preview -> preview.get("node_count").asInt() == 2
                        && preview.get("sharding").asText().equals("Pipeline"))
                .findFirst()
                .orElseThrow();
        assertThat(two.get("predicted_generation_tps").asDouble()).isPositive();
        String body = Json.object("instance", two.get("instance")).toString();
        assertThat(other.send("/instance", body.replace("\"endLayer\":3", "\"endLayer\":1"))
                        .body())
                .contains("must start at layer 1");
        assertThat(other.send("/instance", body.replace("Layer\":3", "Layer\":1"))
                        .statusCode())
                .isEqualTo(200);
        assertThat(other.send("/instance", body).statusCode()).isEqualTo(409);
        String id = two.findValue("instanceId").asText();
        assertThat(holder.send("GET", "/instance/await?model_id=tiny", new byte[0])
                        .body())
                .contains("\"type\":\"ready\"", id, "\"startLayer\":1");
        assertThat(holder.client().get("/events").findValuesAsText("instanceId"))
                .contains(id);
        holder.client().call("DELETE", "/instance/" + id, null);
        assertThat(other.send("GET", "/instance/" + id, new byte[0]).statusCode())
                .isEqualTo(404);
        assertThat(other.send("GET", "/instance/await?model_id=tiny&timeout_seconds=0.1", new byte[0])
                        .body())
                .contains("\"type\":\"timeout\"");
    }

    @Test
    void downloadsCompleteAndNeverDeleteAUsersFile() {
        JsonNode shard = other.client()
                .get("/instance/placement?model_id=tiny")
                .findValue("runnerToShard")
                .elements()
                .next();
        for (TestNode node : List.of(holder, other)) {
            String id = node.id();
            assertThat(other.post("/download/start", "targetNodeId", id, "shardMetadata", shard)
                            .has("commandId"))
                    .isTrue();
            await().atMost(Duration.ofSeconds(30))
                    .until(() -> other.client()
                            .get("/state/downloads/" + id)
                            .valueStream()
                            .anyMatch(entry -> shard.equals(entry.at("/DownloadCompleted/shardMetadata"))));
            other.client().call("DELETE", "/download/" + id + "/tiny", null);
        }
        assertThat(other.client().get("/state/downloads/" + other.id()).findValuesAsText("modelId"))
                .doesNotContain("tiny");
        assertThat(cluster.models().resolve("tiny.gguf")).exists();
    }

    @Test
    void badInputGetsItsCauseAndChangesNothing() throws Exception {
        Files.writeString(cluster.models().resolve("notes.gguf"), "Not a model at all.");
        Files.write(
                cluster.models().resolve("short.gguf"),
                Arrays.copyOf(Files.readAllBytes(cluster.models().resolve("tiny.gguf")), 100_000));
        Map<String, String> causes = Map.of(
                "{'model_id': 'notes'}", "is not a GGUF file",
                "{'model_id': 'short'}", "is cut short",
                "{'model_id': 'nothing'}", "tiny",
                "{'model_id': '../n0/node.properties'}", "error",
                "{'model_id': 'tiny', 'min_nodes': 4}", "there are 3",
                "{'model_id': 'tiny', 'context_length': 9000000}", "has 1.0 GiB free; n",
                "{'model_id': 'tiny', 'chat_template': '{% if %}'}", "line 1",
                "{'model_id': 'tiny',}", "not valid JSON at line 1");
        for (Map.Entry<String, String> bad : causes.entrySet()) {
            HttpResponse<String> answer = holder.send("/place_instance", bad.getKey());
            assertThat(answer.body()).as(bad.getKey()).contains(bad.getValue());
            assertThat(answer.statusCode()).as(bad.getKey()).isIn(400, 404);
        }
        TestNode late = cluster.launch("--api-port", holder.url().replaceFirst(".*:", ""));
        assertThat(late.process().waitFor()).isOne();
        assertThat(late.output()).contains("already in use", "--api-port");
        assertThat(holder.client().get("/instance")).isEmpty();
        assertThat(holder.client().get("/state/topology/nodes")).hasSize(3);
    }

    @Test
    void theBenchHarnessSweepsPlacements() throws Exception {
        Path report = cluster.folder.resolve("bench.json");
        Process bench = TestNode.isolated(
                        TestNode.caravan(
                                "bench",
                                "--url",
                                holder.url(),
                                "--against",
                                other.url(),
                                "--model",
                                "tiny",
                                "--placement",
                                "pipeline:2",
                                "--prompt-tokens",
                                "8",
                                "--max-tokens",
                                "8",
                                "--concurrency",
                                "1,3",
                                "--repeats",
                                "2",
                                "--json",
                                report.toString()),
                        cluster.folder)
                .redirectErrorStream(true)
                .start();
        assertThat(new String(bench.getInputStream().readAllBytes(), UTF_8)).contains("Generation ratio");
        JsonNode results = Json.parse(Files.readAllBytes(report), "report").get("results");
        assertThat(results)
                .hasSize(4)
                .allMatch(result -> result.at("/generationRate/median").asDouble() > 0
                        && result.get("peakMemoryBytes").asLong() > 0);
        assertThat(holder.client().get("/instance")).isEmpty();
    }
}
