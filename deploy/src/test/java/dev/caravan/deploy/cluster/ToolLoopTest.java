package dev.caravan.deploy.cluster;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.awaitility.Awaitility.await;
import static org.junit.jupiter.api.Assertions.assertDoesNotThrow;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.node.ObjectNode;
import com.openai.client.OpenAIClient;
import com.openai.core.JsonValue;
import com.openai.models.responses.Response;
import com.openai.models.responses.ResponseCreateParams;
import com.openai.models.responses.ResponseInputItem;
import com.openai.models.responses.ResponseOutputItem;
import com.openai.models.responses.ToolChoiceOptions;
import dev.caravan.api.http.Json;
import dev.caravan.deploy.client.NodeClient;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.Function;
import java.util.function.Supplier;
import java.util.regex.Pattern;
import java.util.stream.Stream;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.MethodOrderer;
import org.junit.jupiter.api.Order;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.TestMethodOrder;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.extension.ExtendWith;

/** Real MCP servers on one node, the demo model split over two, and requests to the node that has no tools. */
@Timeout(240)
@TestMethodOrder(MethodOrderer.OrderAnnotation.class)
@ExtendWith(Turns.class)
@Order(4)
class ToolLoopTest {
    private static final String PASSWORD = "What is the password?";
    private static final int WEB_PORT = TestCluster.freePort();
    private static final AtomicInteger CALLS = new AtomicInteger();
    private static final int OLD_PORT = TestCluster.freePort();
    private static Process old;
    private static TestCluster cluster;
    private static TestNode owner;
    private static TestNode other;
    private static Process web;

    @BeforeAll
    static void start() throws Exception {
        cluster = new TestCluster("tools").link(TestCluster.demoModel());
        old = Python.command(LabServer.SCRIPT, cluster.folder.toString(), Integer.toString(OLD_PORT), "sse")
                .redirectErrorStream(true)
                .redirectOutput(cluster.folder.resolve("old.log").toFile())
                .start();
        startWebServer();
        Path config = LabServer.config(
                cluster.folder,
                Json.object(
                        "web",
                        Json.object("url", "http://127.0.0.1:%d/mcp".formatted(WEB_PORT), "autoApprove", List.of("*")),
                        "old",
                        Json.object("type", "SSE", "url", "http://127.0.0.1:%d/sse".formatted(OLD_PORT)),
                        "broken",
                        Json.object("command", "no-such-program")));
        owner = cluster.start(
                        1,
                        "--mcp-config",
                        config.toString(),
                        "--builtin-tools",
                        "calculator,recall",
                        "--api-key",
                        "dummy",
                        "--inference-key",
                        "guest")
                .node(0);
        other = cluster.start(1).node(1);
        cluster.awaitMembers(List.of(other), 2);
        other.place(TestCluster.DEMO, "Pipeline", 2, 4096);
    }

    @AfterAll
    static void stop() {
        cluster.close();
        old.destroyForcibly();
        web.destroyForcibly();
    }

    private static void startWebServer() throws Exception {
        Path log = cluster.folder.resolve("web.log");
        web = Python.command(LabServer.SCRIPT, cluster.folder.toString(), Integer.toString(WEB_PORT))
                .redirectErrorStream(true)
                .redirectOutput(log.toFile())
                .start();
        await().atMost(Duration.ofSeconds(60)).until(() -> Files.readString(log).contains("running on"));
    }

    private static ObjectNode request(String question, String tool) {
        return Json.object(
                "temperature",
                0,
                "max_tokens",
                60,
                "enable_tools",
                true,
                "enabled_tools",
                List.of(tool),
                "max_tool_rounds",
                1,
                "tool_choice",
                Json.object("name", tool),
                "messages",
                List.of(Json.object("role", "user", "content", question)));
    }

    private static JsonNode chat(JsonNode request) {
        return other.client().call("POST", "/v1/chat/completions", request);
    }

    /** An id is approved once, so each gets a number. */
    static ObjectNode paused(String id, String tool, Object... arguments) {
        return Json.object(
                "id",
                id + CALLS.incrementAndGet(),
                "name",
                tool,
                "arguments",
                Json.object(arguments).toString());
    }

    /** Resumes a turn that made these calls, which spares the model from having to write them. */
    static ObjectNode approving(ObjectNode... calls) {
        ObjectNode approvals = Json.object();
        Stream.of(calls).forEach(call -> approvals.put(call.path("id").asText(), true));
        return Json.object(
                "max_tokens",
                1,
                "enable_tools",
                true,
                "tool_choice",
                "none",
                "tool_approvals",
                approvals,
                "messages",
                List.of(
                        Json.object("role", "user", "content", "Go."),
                        Json.object("role", "assistant", "server_tool_calls", List.of(calls))));
    }

    private static String resultOf(String tool, Object... arguments) {
        return chat(approving(paused("a", tool, arguments)))
                .at("/choices/0/message/server_tool_calls/0/result")
                .asText();
    }

    private static long doorOpenings() throws IOException {
        Path door = cluster.folder.resolve("door");
        return Files.exists(door) ? Files.readAllLines(door).size() : 0;
    }

    @Test
    void everyNodeListsTheToolsAndSaysWhyAServerIsDown() {
        JsonNode listed = other.client().get("/v1/tools");
        assertThat(listed.path("data")
                        .valueStream()
                        .map(tool -> tool.path("name").asText() + " " + tool.path("auto_approve")))
                .contains("lab__password true", "lab__open_door false", "web__open_door true", "calculator true")
                .doesNotContain("datetime true");
        assertThat(listed.path("servers").findValuesAsText("error"))
                .anyMatch(error -> error.matches(".*no-such-program.*not found.*"));
    }

    @Test
    void aCallItsResultAndTheAnswerAreStreamedInTurn() {
        List<JsonNode> chunks = new ArrayList<>();
        other.client().stream(
                "POST",
                "/v1/chat/completions",
                request(PASSWORD, "lab__password").put("stream", true),
                chunks::add);
        JsonNode all = Json.of(chunks);
        assertThat(all.findValuesAsText("status")).containsExactly("running", "completed");
        assertThat(all.findValuesAsText("result")).containsExactly("The password is swordfish.");
        assertThat(String.join("", all.findValuesAsText("content"))).containsIgnoringCase("swordfish");
        assertThat(all.findValues("tool_calls")).isEmpty();
        assertThat(all.findValues("server_tool_calls"))
                .map(steps -> steps.at("/0/index").asInt(-1))
                .containsExactly(0, 1);
        assertThat(all.findValues("role")).hasSize(1);
        assertThat(all.findValues("finish_reason"))
                .filteredOn(JsonNode::isTextual)
                .hasSize(1);
    }

    @Test
    void aForcedChoiceHoldsForOneRoundAndAClientsToolGoesBackToIt() {
        ObjectNode request = request(PASSWORD, "lab__password").put("max_tool_rounds", 8);
        assertThat(chat(request).at("/choices/0/message/content").asText()).isNotBlank();
        request.setAll(
                Json.object("tools", List.of(Json.object("name", "mine")), "tool_choice", Json.object("name", "mine")));
        JsonNode choice = chat(request).at("/choices/0");
        assertThat(choice.path("finish_reason").asText()).isEqualTo("tool_calls");
        assertThat(choice.findValuesAsText("name")).containsExactly("mine");
    }

    @Test
    void claudeMessagesAndOllamaGetTheLoopTooAndTakeItsHistoryBack() {
        ObjectNode request = request(PASSWORD, "lab__password");
        JsonNode content = other.client().call("POST", "/v1/messages", request).path("content");
        assertThat(content.valueStream().map(block -> block.path("type").asText()))
                .containsExactly("mcp_tool_use", "mcp_tool_result", "text");
        JsonNode message = other.client()
                .call(
                        "POST",
                        "/api/chat",
                        request.deepCopy()
                                .put("stream", false)
                                .set("options", Json.object("temperature", 0, "num_predict", 60)))
                .path("message");
        assertThat(message.at("/server_tool_calls/0/result").asText()).contains("swordfish");

        Function<JsonNode, ObjectNode> history = answer -> Json.object(
                "messages",
                List.of(request.at("/messages/0"), answer, Json.object("role", "user", "content", "Thanks.")));
        String prompt = other.client()
                .call("POST", "/apply-template", history.apply(message))
                .path("prompt")
                .asText();
        assertThat(prompt)
                .containsSubsequence(
                        "lab__password",
                        "<tool_response>\nThe password is swordfish.",
                        message.path("content").asText(),
                        "Thanks.");
        assertThat(other.client()
                        .call(
                                "POST",
                                "/v1/messages/count_tokens",
                                history.apply(Json.object("role", "assistant", "content", content)))
                        .path("input_tokens"))
                .isEqualTo(other.post("/tokenize", "content", prompt).path("count"));
    }

    @Test
    void responsesPausesForApprovalAndResumesWithANoOrAYes() throws IOException {
        OpenAIClient client = OfficialClientsTest.openAi(other);
        Supplier<ResponseCreateParams.Builder> request = () -> ResponseCreateParams.builder()
                .model(TestCluster.DEMO)
                .temperature(0)
                .maxOutputTokens(40)
                .putAdditionalBodyProperty("enable_tools", JsonValue.from(true))
                .putAdditionalBodyProperty("max_tool_rounds", JsonValue.from(1))
                .putAdditionalBodyProperty("parallel_tool_calls", JsonValue.from(false))
                .putAdditionalBodyProperty("enabled_tools", JsonValue.from(List.of("lab__open_door")));
        long before = doorOpenings();
        Response asked = OfficialClientsTest.streamed(
                client, request.get().input("Open the door.").toolChoice(ToolChoiceOptions.REQUIRED));
        ResponseOutputItem.McpApprovalRequest approval =
                asked.output().getLast().asMcpApprovalRequest();
        assertThat(approval.serverLabel()).isEqualTo("lab");
        Function<Boolean, Response> answer = yes -> OfficialClientsTest.streamed(
                client,
                request.get()
                        .previousResponseId(asked.id())
                        .inputOfResponse(List.of(
                                ResponseInputItem.ofMcpApprovalResponse(ResponseInputItem.McpApprovalResponse.builder()
                                        .approvalRequestId(approval.id())
                                        .approve(yes)
                                        .build()))));

        Response refused = answer.apply(false);
        assertThat(refused.output().getFirst().asMcpCall().error().orElseThrow().toString())
                .contains("The user refused");
        assertThat(refused.output().getLast().isMessage()).isTrue();
        assertThat(doorOpenings()).isEqualTo(before);

        Response allowed = answer.apply(true);
        assertThat(allowed.output().getFirst().asMcpCall().output()).contains("The door is open.");
        assertThat(allowed.output().getFirst().asMcpCall().approvalRequestId()).contains(approval.id());
        client.responses()
                .create(request.get()
                        .previousResponseId(allowed.id())
                        .input("Thanks.")
                        .toolChoice(ToolChoiceOptions.NONE)
                        .build());
        assertThat(doorOpenings()).isEqualTo(before + 1);
    }

    @Test
    void withNoAnswerOrTheWrongKeyNothingRuns() throws Exception {
        long before = doorOpenings();
        ObjectNode request = approving(paused("a", "lab__open_door"));
        assertThat(owner.send("POST", "/v1/chat/completions", request.toString().getBytes(UTF_8), "x-api-key", "guest")
                        .statusCode())
                .isEqualTo(403);
        assertThat(chat(request.without("tool_approvals")).findValuesAsText("result"))
                .containsExactly("Error: The user refused this call.");
        assertThatThrownBy(() -> chat(request.set("tool_approvals", Json.object("b", true))))
                .hasMessageContaining("no such call");
        assertThatThrownBy(() -> chat(approving(paused("a", "lab__open_door")).put("n", 2)))
                .hasMessageContaining("n must be 1");
        assertThatThrownBy(() -> chat(request("Hi", "lab__nothing"))).hasMessageContaining("no tool or server");
        assertThat(doorOpenings()).isEqualTo(before);
    }

    @Test
    void anApprovalThatIsSentTwiceRunsOnceOnAnOlderServer() throws IOException {
        await().atMost(Duration.ofSeconds(60))
                .until(() ->
                        other.client().get("/v1/tools").findValuesAsText("name").contains("old__open_door"));
        long before = doorOpenings();
        ObjectNode request = approving(paused("a", "old__open_door"));
        CompletableFuture<JsonNode> elsewhere = CompletableFuture.supplyAsync(
                () -> new NodeClient(owner.url(), "dummy").call("POST", "/v1/chat/completions", request));
        assertThat(Json.of(List.of(chat(request), elsewhere.join(), chat(request)))
                        .findValuesAsText("result"))
                .hasSize(3)
                .containsOnly("The door is open.");
        assertThat(doorOpenings()).isEqualTo(before + 1);
    }

    @Test
    void callsRunSideBySideAndFailuresBecomeResults() {
        JsonNode answer = chat(approving(
                paused("a", "lab__meet"),
                paused("b", "lab__meet"),
                paused("c", "lab__complain"),
                paused("d", "calculator", "expression", "6*7"),
                paused("e", "calculator"),
                paused("g", "lab__nothing_to_say"),
                paused("f", "fetch", "url", other.url() + "/health")));
        assertThat(answer.findValuesAsText("result"))
                .satisfiesExactly(
                        result -> assertThat(result).isEqualTo("met"),
                        result -> assertThat(result).isEqualTo("met"),
                        result -> assertThat(result).startsWith("Error: ").contains("no such shelf"),
                        result -> assertThat(result).isEqualTo("42"),
                        result -> assertThat(result).isEqualTo("Error: expression is required."),
                        result -> assertThat(result).isEmpty(),
                        result -> assertThat(result).endsWith("is refused: it is not a public address."));
    }

    @Test
    void aServerThatCrashesOrFreezesIsRestarted() {
        String first = resultOf("lab__surroundings");
        assertThat(first).contains("PYTHONPATH").doesNotContain("CLASSPATH", "HF_HUB_OFFLINE");
        JsonNode crashed = chat(request("Crash.", "lab__crash")).at("/choices/0/message");
        assertThat(crashed.at("/server_tool_calls/0/result").asText()).contains("its process ended");
        assertThat(crashed.path("content").asText()).isNotBlank();
        String second = resultOf("lab__surroundings");
        assertThat(second).contains("PYTHONPATH").isNotEqualTo(first);

        assertThat(resultOf("lab__freeze")).isEqualTo("Error: lab__freeze timed out after 8 s.");
        await().atMost(Duration.ofSeconds(30))
                .until(() -> ProcessHandle.of(Long.parseLong(second.split(" ", -1)[0]))
                        .isEmpty());
        // On a busy machine, Python can take longer to start than a call may wait.
        await().atMost(Duration.ofSeconds(60))
                .until(() -> other.client()
                        .get("/v1/tools")
                        .path("servers")
                        .valueStream()
                        .anyMatch(server -> server.path("name").asText().equals("lab")
                                && server.path("status").asText().equals("running")));
        assertThat(resultOf("lab__password")).contains("swordfish");
    }

    @Test
    void anHttpServerIsFoundAgainAfterItRestarts() throws Exception {
        assertThat(resultOf("web__password")).contains("swordfish");
        web.destroyForcibly().onExit().join();
        startWebServer();
        assertThat(resultOf("web__password")).contains("swordfish");
    }

    @Test
    void a200KbPageIsAnsweredWithin4096TokensAndTheRestCanBeRead() {
        ObjectNode request =
                approving(paused("a", "lab__handbook")).put("max_tokens", 30).put("temperature", 0);
        request.withArray("messages")
                .set(0, Json.object("role", "user", "content", "What is the name of the lighthouse keeper's cat?"));
        JsonNode answer = chat(request);
        String excerpt =
                answer.at("/choices/0/message/server_tool_calls/0/result").asText();
        assertThat(excerpt).startsWith("Source: lab__handbook").contains("Biscuit");
        assertThat(answer.at("/choices/0/message/content").asText()).contains("Biscuit");
        assertThat(answer.at("/usage/prompt_tokens").asInt()).isLessThan(4096);
        String id = Pattern.compile("\\[(\\w{12})\\.")
                .matcher(excerpt)
                .results()
                .findFirst()
                .orElseThrow()
                .group(1);
        JsonNode more = new NodeClient(owner.url(), "dummy")
                .call(
                        "POST",
                        "/v1/chat/completions",
                        approving(paused("a", "read_more", "id", id + ".1", "query", "berth 2199")));
        assertThat(more.findValuesAsText("result").getFirst()).contains("Rule 2199.");
    }

    @Test
    void aLongSilenceIsBrokenByARealEvent() throws Exception {
        CompletableFuture<String> message = streamed("/v1/messages", """
                'max_tokens': 1, 'tool_approvals': {'nap1': true}, 'messages': [{'role': 'user', 'content': 'Go'},
                {'role': 'assistant', 'content': [{'type': 'mcp_tool_use', 'id': 'nap1', 'name': 'web__nap', 'input': {}}]}]""");
        CompletableFuture<String> response = streamed("/v1/responses", """
                'max_output_tokens': 1, 'input': [{'role': 'user', 'content': 'Go'},
                {'type': 'mcp_approval_request', 'id': 'nap2', 'name': 'web__nap', 'arguments': '{}'},
                {'type': 'mcp_approval_response', 'approval_request_id': 'nap2', 'approve': true}]""");
        assertThat(message.join()).containsSubsequence("mcp_tool_use", "event: ping", "awake", "message_stop");
        assertThat(response.join())
                .containsSubsequence("event: response.mcp_call.in_progress", "event: response.in_progress", "awake");
    }

    private static CompletableFuture<String> streamed(String path, String fields) {
        return CompletableFuture.supplyAsync(
                () -> assertDoesNotThrow(
                                () -> other.send(path, "{'stream': true, 'enable_tools': true, " + fields + "}"))
                        .body(),
                Thread::startVirtualThread);
    }

    @Test
    void recallAnswersThroughAnotherNode() {
        assertThat(chat(approving(paused("a", "recall", "query", "camels"))).findValuesAsText("result"))
                .containsExactly("No page that was fetched has those words.");
    }

    @Test
    void truncationCutsAHistoryThatWouldBeRefused() {
        ObjectNode request = Json.object(
                "max_output_tokens",
                1,
                "input",
                List.of(
                        Json.object("role", "user", "content", "Look."),
                        Json.object("type", "function_call", "call_id", "a", "name", "look", "arguments", "{}"),
                        Json.object("type", "function_call_output", "call_id", "a", "output", "sand ".repeat(9000)),
                        Json.object("role", "user", "content", "Thanks.")));
        assertThatThrownBy(() -> other.client().call("POST", "/v1/responses", request))
                .hasMessageContaining("maximum context length is 4096");
        assertThat(other.client()
                        .call("POST", "/v1/responses", request.put("truncation", "auto"))
                        .at("/usage/input_tokens")
                        .asInt())
                .isBetween(50, 200);
    }

    @Test
    @Order(Integer.MAX_VALUE)
    void noServerOutlivesItsNodeAndNoResultIsLogged() {
        long server = Long.parseLong(resultOf("lab__surroundings").split(" ", -1)[0]);
        assertThat(owner.output() + other.output())
                .contains("The MCP server lab")
                .doesNotContain("swordfish", "no such shelf");
        owner.kill();
        await().atMost(Duration.ofSeconds(20))
                .until(() -> ProcessHandle.of(server)
                        .flatMap(process -> process.info().command())
                        .isEmpty());
    }
}
