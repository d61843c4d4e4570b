package dev.caravan.deploy.cluster;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.awaitility.Awaitility.await;

import com.fasterxml.jackson.databind.JsonNode;
import dev.caravan.api.http.Json;
import dev.caravan.bench.model.ModelShape;
import dev.caravan.deploy.client.InstanceView;
import dev.caravan.deploy.client.NodeClient;
import dev.caravan.deploy.client.NodeWarnings;
import dev.caravan.deploy.client.Placing;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.TimeoutException;
import java.util.function.Function;
import java.util.function.Supplier;
import java.util.stream.Stream;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Order;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.extension.ExtendWith;

/** Several people and several tiny models, on a cluster with room for one of them. Requests go to a node that is not the master. */
@Timeout(180)
@ExtendWith(Turns.class)
@Order(6)
class HouseholdTest {
    private static final String OWNER = "dummy-owner";
    private static final String ANN = "dummy-ann";
    private static final String KEYS = "# The household\r\nann " + ANN + "\r\n";

    private static TestCluster cluster;
    private static TestNode master;
    private static TestNode node;
    private static NodeClient owner;
    private static Path keys;

    @BeforeAll
    static void start() throws Exception {
        cluster = new TestCluster("household");
        for (String name : List.of("a", "b", "c")) {
            ModelShape.TINY.model().write(cluster.models().resolve(name + ".gguf"), name.charAt(0));
        }
        for (String folder : List.of("x", "y")) {
            ModelShape.TINY
                    .model()
                    .set("pooling_type", 1)
                    .set("context_length", 64)
                    .write(
                            Files.createDirectory(cluster.models().resolve(folder))
                                    .resolve("model.gguf"),
                            folder.charAt(0));
        }
        ModelShape.TINY
                .model()
                .put("general.architecture", "future")
                .put("future.block_count", 6)
                .put("future.embedding_length", 64)
                .put("future.attention.head_count", 4)
                .write(cluster.models().resolve("future.gguf"), 1);
        new ScriptedModel().write(cluster.models().resolve("wide.gguf"));
        keys = Files.writeString(cluster.folder.resolve("keys"), KEYS);
        master = cluster.start(1, "--api-key", OWNER, "--memory", "220M", "--disk-cache", "1G")
                .node(0);
        node = cluster.start(
                        1,
                        "--api-key",
                        OWNER,
                        "--memory",
                        "1M",
                        "--inference-key-file",
                        keys.toString(),
                        "--allow-on-demand")
                .node(1);
        owner = new NodeClient(node.url(), OWNER);
        await().until(() -> owner.get("/state/topology/nodes").size() == 2);
    }

    @AfterAll
    static void stop() {
        cluster.close();
    }

    private static JsonNode ask(String key, String model, int words, Object... more) {
        return new NodeClient(node.url(), key)
                .call(
                        "POST",
                        "/v1/completions",
                        Json.object(
                                        "model",
                                        model,
                                        "prompt",
                                        Collections.nCopies(words, 300),
                                        "max_tokens",
                                        2,
                                        "ignore_eos",
                                        true)
                                .setAll(Json.object(more)));
    }

    private static <T> CompletableFuture<T> meanwhile(Supplier<T> work) {
        return CompletableFuture.supplyAsync(work, Thread::startVirtualThread);
    }

    /** Returns once it generates. It goes on until {@link #endAnswer}. */
    private static CompletableFuture<JsonNode> beginAnswer(String model) {
        CompletableFuture<JsonNode> answer = meanwhile(() -> ask(ANN, model, 3, "max_tokens", null));
        await().atMost(Duration.ofSeconds(90))
                .until(() -> owner.status().findValuesAsText("phase").contains("generating"));
        return answer;
    }

    private static void endAnswer(CompletableFuture<JsonNode> answer) {
        assertThat(answer).isNotDone();
        owner.status()
                .path("requests")
                .valueStream()
                .filter(request -> request.path("phase").asText().equals("generating"))
                .forEach(request ->
                        owner.call("POST", "/v1/cancel/" + request.path("id").asText(), null));
        assertThat(answer.join().at("/usage/completion_tokens").asInt()).isPositive();
    }

    private static List<String> loaded() {
        return InstanceView.allIn(owner.get("/state")).stream()
                .map(InstanceView::model)
                .toList();
    }

    private static String cli(int exitCode, String... arguments) throws Exception {
        return Cli.run(exitCode, node.home, Map.of("CARAVAN_URL", node.url(), "CARAVAN_API_KEY", OWNER), arguments);
    }

    private static String metrics(TestNode of, String key) throws Exception {
        return of.send("GET", "/metrics", new byte[0], "x-api-key", key).body();
    }

    private static double figure(String metrics, String series) {
        return metrics.lines()
                .filter(line -> line.startsWith("caravan_" + series))
                .mapToDouble(line -> Double.parseDouble(line.substring(line.lastIndexOf(' '))))
                .sum();
    }

    @Test
    void modelsThatDoNotFitTogetherAreAnsweredInTurnAndTheWaitsAreShown() throws Exception {
        CompletableFuture<JsonNode> first = beginAnswer("a");
        List<CompletableFuture<JsonNode>> others = new ArrayList<>();
        for (String model : List.of("b", "c", "a")) {
            others.add(meanwhile(() -> ask(ANN, model, 3)));
            await().until(() -> owner.status().path("waiting").findValuesAsText("waiting_for").stream()
                            .filter(reason -> !reason.isEmpty())
                            .count()
                    == others.size());
        }

        assertThat(cli(0, "status"))
                .containsPattern("ann +a +\\d+ s +generating")
                .containsPattern("ann +b .*requests that are using a")
                .containsPattern("ann +c .*behind a request for b")
                .containsPattern("ann +a .*making way");
        String metrics = metrics(node, OWNER);
        assertThat(figure(metrics, "num_requests_waiting")).isEqualTo(3);
        assertThat(figure(metrics, "num_requests_running")).isEqualTo(1);
        assertThat(figure(metrics, "kv_cache_usage_perc")).isStrictlyBetween(0.0, 1.0);
        endAnswer(first);

        assertThat(others)
                .allMatch(answer -> answer.join().at("/usage/completion_tokens").asInt() == 2);
        assertThat(node.output())
                .containsSubsequence("Unloaded a", "Loaded b", "Unloaded b", "Loaded c", "Unloaded c", "Loaded a");
    }

    @Test
    void anUnloadLetsAnswersFinishAndKeepAliveIsHonoured() throws Exception {
        CompletableFuture<JsonNode> answer = beginAnswer("a");
        CompletableFuture<JsonNode> unload =
                meanwhile(() -> owner.call("POST", "/api/generate", Json.object("model", "a", "keep_alive", 0)));
        assertThatThrownBy(() -> unload.get(500, TimeUnit.MILLISECONDS)).isInstanceOf(TimeoutException.class);
        endAnswer(answer);
        assertThat(unload.join().path("done_reason").asText()).isEqualTo("unload");
        assertThat(loaded()).isEmpty();

        owner.call(
                "POST",
                "/api/generate",
                Json.object(
                        "model",
                        "a",
                        "prompt",
                        "a",
                        "stream",
                        false,
                        "keep_alive",
                        "2s",
                        "options",
                        Json.object("num_predict", 1)));
        assertThat(loaded()).containsExactly("a");
        await().atMost(Duration.ofSeconds(30)).until(() -> loaded().isEmpty());
    }

    @Test
    void runLoadsOnDemandAndOllamasHabitsWork() throws Exception {
        ask(OWNER, "a", 1);
        ProcessBuilder builder = TestNode.isolated(
                TestNode.caravan("run", "b", "Hi", "--max-tokens", "1", "--url", node.url(), "--api-key", ANN),
                node.home);
        Process run = builder.start();
        assertThat(run.errorReader().readLine()).contains("Waiting for the piped input");
        run.getOutputStream().close();
        assertThat(run.waitFor()).isZero();
        assertThat(loaded()).containsExactly("b");

        assertThat(cli(0, "stop", "B")).contains("UNLOADED");
        assertThat(loaded()).isEmpty();
        assertThat(cli(0, "list")).containsPattern("(?m)^model ").containsPattern("(?m)^y-model ");
        assertThat(cli(2, "serve")).contains("caravan start");

        assertThat(cli(0, "place", "wide", "--kv-cache", "q4_0", "--context", "256"))
                .contains("answer rubbish");
        try {
            assertThat(cli(1, "run", "a", "Hi")).contains("does not fit", "caravan rm");
        } finally {
            owner.call(
                    "DELETE", "/instance/" + owner.get("/instance").fieldNames().next(), null);
        }
    }

    @Test
    void aKeyIsCountedByItsNameAndWithdrawnWithNoRestart() throws Exception {
        Files.writeString(keys, KEYS + "bob dummy-bob\r\n");
        String before = metrics(node, OWNER);
        ask("dummy-bob", "a", 100);
        JsonNode statistics = ask("dummy-bob", "a", 100, "max_tokens", 20).path("generation_stats");
        await().untilAsserted(() -> assertThat(owner.get("/v1/activity")
                        .at("/keys/bob/generated_tokens")
                        .asInt())
                .isEqualTo(22));

        String after = metrics(node, OWNER);
        Map.of(
                        "prompt_tokens_total",
                        200,
                        "generation_tokens_total",
                        22,
                        "prefix_cache_queries_total",
                        200,
                        "prefix_cache_hits_total",
                        statistics.path("cached_tokens").asInt(),
                        "time_to_first_token_seconds_count",
                        2,
                        "inter_token_latency_seconds_count",
                        20,
                        "request_queue_time_seconds_count",
                        2,
                        "request_success_total{finished_reason=\"length\"",
                        2,
                        "key_requests_total{key=\"bob\"",
                        2)
                .forEach((series, more) -> assertThat(figure(after, series) - figure(before, series))
                        .as(series)
                        .isPositive()
                        .isEqualTo((double) more));
        assertThat(after)
                .contains(
                        "caravan_time_to_first_token_seconds_bucket{model_name=\"a\",le=\"0.5\"}",
                        "caravan_num_preemptions_total{");
        assertThat(metrics(node, ANN)).contains("caravan_prompt_tokens_total").doesNotContain("bob");
        assertThat(node.output()).contains("key=bob model=\"a\"").doesNotContain("dummy-bob");

        Files.writeString(keys, KEYS);
        assertThatThrownBy(() -> ask("dummy-bob", "a", 1)).hasMessageContaining("missing or wrong");
        assertThat(ask(ANN, "a", 1).at("/usage/completion_tokens").asInt()).isEqualTo(2);
    }

    @Test
    void guessesAreCountedByTheirSource() throws Exception {
        String before = metrics(node, OWNER);
        JsonNode statistics = ask(ANN, "a", 40, "max_tokens", 200, "logit_bias", Map.of("300", 100))
                .path("generation_stats");

        assertThat(statistics.path("accepted_draft_tokens").asInt())
                .isPositive()
                .isLessThanOrEqualTo(statistics.path("draft_tokens").asInt())
                .isEqualTo(statistics
                        .at("/drafts_by_source/ngram/accepted_draft_tokens")
                        .asInt());
        String series = "spec_decode_num_accepted_tokens_total{model_name=\"a\",source=\"ngram\"}";
        assertThat(figure(metrics(node, OWNER), series) - figure(before, series))
                .isEqualTo(statistics.path("accepted_draft_tokens").asDouble());
    }

    @Test
    void aLostRunnerIsCountedAndACacheThatCannotBeWrittenReachesStatus() throws Exception {
        ask(ANN, "a", 1);
        double before = figure(metrics(master, OWNER), "runner_restarts_total");
        Path cache = master.home.resolve("prefix-cache");
        master.runners().forEach(ProcessHandle::destroyForcibly);
        ask(ANN, "a", 1);
        assertThat(figure(metrics(master, OWNER), "runner_restarts_total")).isEqualTo(before + 1);

        Files.move(cache, cache.resolveSibling("moved"));
        Files.createFile(cache);
        try {
            ask(ANN, "a", 600, "cache_salt", "for the disk");
            await().atMost(Duration.ofSeconds(60))
                    .untilAsserted(() -> assertThat(NodeWarnings.in(owner.get("/state")))
                            .anyMatch(warning -> warning.matches("(?i)n0: .*cache.*")));
        } finally {
            Files.delete(cache);
            Files.move(cache.resolveSibling("moved"), cache);
        }
    }

    @Test
    void refusalsNameTheirCauseToTheClientAndInTheLog() {
        assertThatThrownBy(() -> ask(OWNER, "future", 1)).hasMessageContaining("needs a newer llama.cpp");
        assertThatThrownBy(() -> owner.call(
                        "POST",
                        "/v1/embeddings",
                        Json.object("model", "y-model", "input", Collections.nCopies(100, 300))))
                .hasMessageStartingWith("An input has 100 tokens");
        assertThatThrownBy(() -> ask(OWNER, "a", 1, "temperature", "my secret")).hasMessageContaining("my secret");

        await().untilAsserted(() -> assertThat(node.output())
                .containsPattern("error=.*newer llama.cpp")
                .contains("error=\"An input has 100", "error=\"invalid_request in temperature\"")
                .doesNotContain("my secret"));
    }

    @Test
    void requestsThatOnlyComputeDoNotHoldUpOthers() throws Exception {
        String template =
                "{% if messages[0].content == 'slow' %}{% for i in range(2000) %}{% for j in range(1000) %}{% endfor %}{% endfor %}{% endif %}{% for message in messages %}{{ message.content }}{% endfor %}";
        InstanceView placed = Placing.placeAndWait(
                owner, Json.object("model_id", "c", "context_length", 256, "chat_template", template), _ -> {});
        try {
            Function<String, JsonNode> render = text -> owner.call(
                    "POST",
                    "/apply-template",
                    Json.object("model", "c", "messages", List.of(Json.object("role", "user", "content", text))));
            var _ = render.apply("quick");
            List<CompletableFuture<JsonNode>> slow = Stream.generate(() -> meanwhile(() -> render.apply("slow")))
                    .limit(2L * Runtime.getRuntime().availableProcessors())
                    .toList();

            for (int look = 0; look < 5; look++) {
                assertThat(owner.get("/health").path("status").asText()).isEqualTo("ok");
            }

            assertThat(slow).noneMatch(CompletableFuture::isDone);
            assertThat(slow)
                    .allMatch(request -> request.join().path("prompt").asText().contains("slow"));
        } finally {
            owner.call("DELETE", "/instance/" + placed.id(), null);
        }
    }
}
