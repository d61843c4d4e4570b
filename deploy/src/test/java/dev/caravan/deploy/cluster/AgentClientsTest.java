package dev.caravan.deploy.cluster;

import static dev.caravan.deploy.cluster.ScriptedModel.call;
import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.within;
import static org.junit.jupiter.api.Assumptions.assumeTrue;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.node.ObjectNode;
import dev.caravan.api.http.Json;
import dev.caravan.deploy.client.InstanceView;
import dev.caravan.worker.media.LlamaServer;
import java.io.IOException;
import java.net.http.HttpResponse;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import java.util.function.Function;
import java.util.function.ToIntFunction;
import java.util.stream.Stream;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Order;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.extension.ExtendWith;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.api.parallel.ResourceLock;

/** What coding agents, their SDKs and evaluation harnesses send, on a model that says what real ones write. */
@Timeout(180)
@ExtendWith(Turns.class)
@ResourceLock(DemoCluster.LOCK)
@Order(2)
class AgentClientsTest {
    private static final String CHAT = "/v1/chat/completions";
    private static final String WEATHER =
            "{'name': 'weather', 'parameters': {'type': 'object', 'properties': {'city': {'type': 'string'}}}}";
    private static TestNode node;

    @TempDir
    Path folder;

    static ScriptedModel script() {
        return new ScriptedModel()
                .says(
                        "#loop0",
                        "<think>\nParis first.",
                        "\n</think>\n\nLooking.",
                        call("weather", "{\"city\": \"Paris\"}"))
                .says("#loop1", call("weather", "{\"city\": \"Oslo\"}"))
                .says("#loop2", "Both are", " sunny.")
                .says("#ponder0", "<think>\nWell", ", hm", ", hm")
                .says("#patch0", call("patch", "{\"patch\": \"*** Begin\"}"))
                .says("#search0", call("tool_search", "{\"query\": \"sky\"}"))
                .says("#search1", call("weather", "{\"city\": \"Rome\"}"))
                .says(
                        "#cut0",
                        "Wait. ",
                        "<tool_call>\n{\"name\": \"weather\", ",
                        "\"arguments\": {\"city\": \"" + "x".repeat(300))
                .says("<|fim_middle|>", "the middle");
    }

    @BeforeAll
    static void start() throws IOException {
        node = DemoCluster.follower();
    }

    private static HttpResponse<String> send(String path, String fields) throws Exception {
        return node.send(path, (fields.contains("'model'") ? "{" : "{'model': 'scripted', ") + fields + "}");
    }

    private static JsonNode ok(String path, String fields) throws Exception {
        HttpResponse<String> response = send(path, fields);
        assertThat(response.statusCode()).as(response.body()).isEqualTo(200);
        return Json.objectIn(response.body());
    }

    private static String asking(String text) {
        return "'messages': [{'role': 'user', 'content': '" + text + "'}]";
    }

    private static JsonNode json(String text) {
        return Json.objectIn(text.replace('\'', '"'));
    }

    @Test
    void vercelsSdkRunsAToolLoopWithEachProvider() throws Exception {
        Python.packages();
        Process client = new ProcessBuilder(
                        "node", Python.script("deploy/src/test/node/ai-sdk.mjs"), node.url(), ScriptedModel.NAME)
                .redirectErrorStream(true)
                .start();
        assertThat(new String(client.getInputStream().readAllBytes(), UTF_8)).endsWith("ok\n");
    }

    @Test
    void openAisSdkStreamsCompactsAndUsesAWebSocket() throws Exception {
        Path schema = Path.of(System.getProperty("caravan.root"), "../shared/open-responses/openapi.json");
        assertThat(Python.run(
                        "deploy/src/test/python/responses_client.py",
                        Stream.concat(
                                        Stream.of(
                                                node.url(), DemoCluster.master().url(), ScriptedModel.NAME),
                                        Stream.of(schema).filter(Files::exists).map(Path::toString))
                                .toArray(String[]::new)))
                .endsWith("ok\n");
        assumeTrue(
                Files.exists(schema), "../shared/open-responses is absent, so nothing was checked against its schema");
    }

    @Test
    void aDeferredToolIsShownOnlyWhereASearchFindsIt() throws Exception {
        String deferred = "{'name': '%s', 'defer_loading': true, 'description': '%s" + " Long.".repeat(50) + "'}";
        String tools = "'input': '#search', 'tools': [{'type': 'tool_search', 'execution': '%s'}, "
                + deferred.formatted("weather", "The sky.") + ", " + deferred.formatted("tides", "The sea.") + "]";
        assertThat(ok("/v1/responses/input_tokens", tools.formatted("client")))
                .isEqualTo(ok(
                        "/v1/responses/input_tokens",
                        "'input': '#search', 'tools': [{'type': 'tool_search', 'execution': 'client'}]"));

        JsonNode output = ok("/v1/responses", tools.formatted("server")).path("output");
        assertThat(output)
                .map(item -> item.path("type").asText())
                .containsExactly("tool_search_call", "tool_search_output", "function_call");
        assertThat(output.at("/1/tools").findValuesAsText("name")).containsExactly("weather");
        assertThat(send("/v1/responses", tools.formatted("server") + ", 'stream': true")
                        .body())
                .containsOnlyOnce("event: response.created")
                .containsSubsequence("tool_search_output", "Rome", "event: response.completed");
    }

    @Test
    void aMessageThatAsksForNoThinkingGetsAnAnswerFromAModelThatThinksAnyway() throws Exception {
        assertThat(ok("/v1/messages", asking("#ponder") + ", 'max_tokens': 64").path("content"))
                .containsExactly(json("{'type': 'text', 'text': 'Done.'}"));
    }

    /** Its tokenizer names no model, so the others that are running are unloaded first, as Ollama's clients do it. */
    @Test
    void theEvaluationHarnessScoresASmallTask() throws Exception {
        ok("/api/generate", "'prompt': ''");
        for (String model : List.of(ScriptedModel.NAME, "tiny-embedder", "tiny-reranker", TestCluster.DEMO)) {
            assertThat(ok("/api/generate", "'keep_alive': '0s', 'model': '" + model + "'")
                            .path("done_reason")
                            .asText())
                    .isEqualTo("unload");
        }
        assertThat(node.client().get("/api/ps").findValuesAsText("name")).containsExactly(TestCluster.DEMO);
        assertThat(Python.run(
                        "deploy/src/test/python/evaluate_task.py", node.url(), TestCluster.DEMO, folder.toString()))
                .endsWith("ok\n");
    }

    @Test
    void aPromptIsScoredAsItsTokensWouldBeIfWritten() throws Exception {
        String model = "'model': '" + TestCluster.DEMO + "', 'temperature': 0, 'logprobs': 1, ";
        JsonNode written = ok("/v1/completions", model + "'prompt': 'The capital of France is', 'max_tokens': 1")
                .at("/choices/0/logprobs");
        JsonNode scored = ok(
                        "/v1/completions",
                        model + "'prompt': 'The capital of France is Paris', 'echo': true, 'max_tokens': 0")
                .at("/choices/0");
        assertThat(scored.path("text").asText()).isEqualTo("The capital of France is Paris");
        assertThat(scored.at("/logprobs/text_offset")).hasToString("[0,3,11,14,21,24]");
        assertThat(scored.at("/logprobs/token_logprobs/0").isNull()).isTrue();
        assertThat(scored.at("/logprobs/token_logprobs/5").asDouble())
                .isCloseTo(written.at("/token_logprobs/0").asDouble(), within(0.15));
        assertThat(ok("/v1/completions", "'prompt': 'aDone.', 'echo': true, 'logprobs': 0, 'max_tokens': 1")
                        .at("/choices/0/logprobs/tokens"))
                .map(JsonNode::asText)
                .containsExactly("<s>", "a", "Done.", "</s>");
    }

    @Test
    void thinkingIsClosedAtItsBudgetAndTheAnswerFollows() throws Exception {
        JsonNode message = ok(
                "/v1/messages",
                asking("#ponder") + ", 'max_tokens': 200, 'thinking': {'type': 'enabled', 'budget_tokens': 20}");
        assertThat(message.at("/content/0/thinking").asText()).isEqualTo("Well" + ", hm".repeat(19));
        assertThat(message.at("/content/0/signature").asText()).isNotEmpty();
        assertThat(message.at("/content/1")).isEqualTo(json("{'type': 'text', 'text': 'Done.'}"));
        assertThat(message.path("stop_reason").asText()).isEqualTo("end_turn");
    }

    @Test
    void partsThatAreNotPlainTextDoNotEndAConversation() throws Exception {
        String found =
                "{'type': 'search_result', 'title': 'Dunes', 'source': 'atlas', 'content': [{'type': 'text', 'text': 'Sand.'}]}";
        String picture = "{'type': 'image', 'source': {'type': 'base64', 'media_type': 'image/png', 'data': 'AAAA'}}";
        assertThat(ok("/apply-template", "'messages': [{'role': 'user', 'content': [" + found + "]}]")
                        .path("prompt")
                        .asText())
                .contains("Dunes", "atlas", "Sand.");
        Function<String, String> result = parts ->
                "'messages': [{'role': 'user', 'content': [{'type': 'tool_result', 'tool_use_id': 'a', 'content': ["
                        + parts + "]}]}]";
        assertThat(ok("/v1/messages", result.apply(found + ", " + picture))
                        .at("/content/0/text")
                        .asText())
                .isEqualTo("Done.");
        assertThat(ok(
                                "/v1/responses",
                                "'input': [{'type': 'function_call_output', 'call_id': 'a', 'output': [{'type': 'input_image', 'image_url': 'data:image/png;base64,AAAA'}, {'type': 'input_file'}]}]")
                        .path("status")
                        .asText())
                .isEqualTo("completed");
        HttpResponse<String> refused =
                send("/v1/messages", "'messages': [{'role': 'user', 'content': [" + picture + "]}]");
        assertThat(refused.body()).contains("takes only text");
        assertThat(refused.headers().firstValue("request-id")).isPresent();
    }

    @Test
    void codexFindsToolsAndRefersToItemsOnAnyNode() throws Exception {
        String search =
                "'tools': [{'type': 'tool_search', 'execution': 'client'}], 'input': [{'role': 'user', 'content': '#search'}";
        JsonNode first = ok("/v1/responses", search + "]");
        JsonNode call = first.at("/output/0");
        assertThat(call.path("type").asText() + call.path("arguments"))
                .isEqualTo("tool_search_call{\"query\":\"sky\"}");
        assertThat(ok("/v1/responses/input_tokens", search + "]").path("input_tokens"))
                .isEqualTo(first.at("/usage/input_tokens"));
        String more =
                ", {'type': 'item_reference', 'id': %s}, {'type': 'tool_search_output', 'call_id': %s, 'tools': [%s]}]"
                        .formatted(call.path("id"), call.path("call_id"), WEATHER);
        assertThat(DemoCluster.master()
                        .send("/v1/responses", "{'model': 'scripted', " + search + more + "}")
                        .body())
                .contains("\"function_call\"", "Rome");
        assertThat(send("/v1/responses", "'input': [{'type': 'item_reference', 'id': 'fc_1'}]")
                        .statusCode())
                .isEqualTo(404);
        assertThat(ok(
                                "/v1/responses",
                                "'input': [{'type': 'additional_tools', 'tools': [{'type': 'custom', 'name': 'patch'}]}, {'role': 'user', 'content': '#patch'}]")
                        .at("/output/0/input")
                        .asText())
                .isEqualTo("*** Begin");
    }

    /** Its result describes the tool, so the turn before it stays cached. */
    @Test
    void aToolThatASearchFindsLeavesThePromptsStart() throws Exception {
        String responses =
                "'tools': [{'type': 'tool_search', 'execution': 'client'}], 'input': [{'role': 'user', 'content': 'Look'}%s]";
        String messages =
                "'max_tokens': 9, 'tools': [{'name': 'search'}%s], 'messages': [{'role': 'user', 'content': 'Look'}%s]";
        String found =
                ", {'role': 'assistant', 'content': [{'type': 'tool_use', 'id': 'a', 'name': 'search', 'input': {}}]}"
                        + ", {'role': 'user', 'content': [{'type': 'tool_result', 'tool_use_id': 'a', 'content': [{'type': 'tool_reference', 'tool_name': 'late'}]}]}";

        assertStartStays(
                "/v1/responses",
                responses.formatted(""),
                responses.formatted(", {'type': 'additional_tools', 'tools': [{'name': 'late', 'description': '"
                        + "Long. ".repeat(50) + "'}]}"));
        assertStartStays(
                "/v1/messages",
                messages.formatted("", ""),
                messages.formatted(
                        ", {'name': 'late', 'defer_loading': true, 'description': '" + "Long. ".repeat(50) + "'}",
                        found));
    }

    private void assertStartStays(String path, String before, String after) throws Exception {
        int known = ok(path, before).at("/generation_stats/prompt_tokens").asInt();
        JsonNode next = ok(path, after).path("generation_stats");

        assertThat(next.path("cached_tokens").asInt()).isGreaterThan(known - 16);
        assertThat(next.path("prompt_tokens").asInt()).isGreaterThan(known + 100);
    }

    @Test
    void chatServesEveryKindOfTool() throws Exception {
        JsonNode old = ok(CHAT, asking("#loop") + ", 'functions': [" + WEATHER + "], 'function_call': 'auto'")
                .at("/choices/0");
        assertThat(old.path("finish_reason").asText() + old.at("/message/function_call/name"))
                .isEqualTo("function_call\"weather\"");
        assertThat(send(
                                CHAT,
                                "'stream': true, 'functions': [" + WEATHER
                                        + "], 'messages': [{'role': 'user', 'content': '#loop'}, {'role': 'assistant', 'function_call': {'name': 'weather', 'arguments': '{}'}}, {'role': 'function', 'name': 'weather', 'content': 'Sun'}]")
                        .body())
                .contains("\"function_call\":{\"arguments\"", "Oslo")
                .doesNotContain("tool_calls");

        String custom = "'tools': [{'type': 'custom', 'custom': {'name': 'patch'}}, {'type': 'function', 'function': "
                + WEATHER + "}], ";
        JsonNode message = ok(CHAT, custom + asking("#patch")).at("/choices/0/message");
        assertThat(message.at("/tool_calls/0/custom")).isEqualTo(json("{'name': 'patch', 'input': '*** Begin'}"));
        assertThat(send(CHAT, custom + "'stream': true, " + asking("#patch")).body())
                .contains("\"type\":\"custom\"", "{\"input\":\"*** Begin\"}");
        assertThat(ok("/apply-template", custom + "'messages': [{'role': 'user', 'content': 'Go'}, " + message + "]")
                        .path("prompt")
                        .asText())
                .contains("{\"input\": \"*** Begin\"}");

        // Kept from its script, the model writes at random, and might not end its call in time.
        Function<String, String> allowing = mode -> custom + asking("#patch")
                + ", 'seed': 1, 'max_tokens': 60, 'parallel_tool_calls': false, 'tool_choice': {'type': 'allowed_tools', 'allowed_tools': {'mode': '"
                + mode + "', 'tools': [{'type': 'function', 'function': {'name': 'weather'}}]}}";
        assertThat(ok(CHAT, allowing.apply("auto")).at("/choices/0/message").has("tool_calls"))
                .isFalse();
        assertThat(ok("/apply-template", allowing.apply("required")))
                .as("the prompt is the same whatever may be called")
                .isEqualTo(ok("/apply-template", custom + asking("#patch")));
        assertThat(send(CHAT, allowing.apply("required") + ", 'stream': true").body())
                .contains("\"name\":\"weather\"")
                .doesNotContain("\"name\":\"patch\"");
    }

    @Test
    void aCallThatBreaksOffIsNeverPassedForAWholeOne() throws Exception {
        String request = asking("#cut") + ", 'tools': [" + WEATHER + "]";
        JsonNode cut = ok(CHAT, request + ", 'max_tokens': 2").at("/choices/0");
        assertThat(cut.at("/message/content").asText() + cut.path("finish_reason"))
                .isEqualTo("Wait.\"length\"");
        assertThat(send(CHAT, request + ", 'stream': true").body()).contains("\"finish_reason\":\"length\"");
        assertThat(send("/v1/messages", request + ", 'stream': true").body())
                .contains("\"stop_reason\":\"max_tokens\"");
    }

    @Test
    void anOverflowIsTreatedAsEachDialectsPublisherTreatsIt() throws Exception {
        InstanceView.allIn(node.client().get("/state")).stream()
                .filter(view -> view.model().equals(ScriptedModel.NAME))
                .forEach(node::remove);
        InstanceView placed = node.place(ScriptedModel.NAME, "Pipeline", 1, 256);
        try {
            assertThat(ok("/v1/messages", asking("#ponder") + ", 'max_tokens': 999, 'thinking': {'type': 'adaptive'}")
                            .path("stop_reason")
                            .asText())
                    .isEqualTo("model_context_window_exceeded");

            String history =
                    "'stream': false, 'messages': [{'role': 'user', 'content': '%s'}, {'role': 'assistant', 'content': 'So'}, {'role': 'user', 'content': 'Next'}]";
            ToIntFunction<JsonNode> read =
                    answer -> answer.path("prompt_eval_count").asInt();
            assertThat(read.applyAsInt(ok("/api/chat", history.formatted("x".repeat(180)))))
                    .isBetween(200, 255);
            assertThat(read.applyAsInt(ok("/api/chat", history.formatted("x".repeat(300)))))
                    .isLessThan(30);
            String file = "'messages': [{'role': 'user', 'content': [{'type': 'file', 'file': {'file_data': '"
                    + "eHh4".repeat(100) + "'}}]}";
            assertThat(send(CHAT, file + "]").body())
                    .contains("messages[0].content[0].file.file_data takes 3", "the context holds 256");
            assertThat(ok(CHAT, file + ", {'role': 'user', 'content': 'Never mind'}]")
                            .at("/choices/0/message/content")
                            .asText())
                    .isEqualTo("Done.");
            assertThat(textOf(ok(
                            "/api/generate", "'stream': false, 'raw': true, 'prompt': 'abc" + "x".repeat(300) + "yz'")))
                    .isEqualTo("<s>abc" + "x".repeat(186) + "yzDone.");
        } finally {
            node.remove(placed);
        }
    }

    @Test
    void aGapIsFilledAndAnExchangeGoesOnFromItsTokens() throws Exception {
        assertThat(ok("/v1/completions", "'prompt': 'a', 'suffix': 'b'")
                        .at("/choices/0/text")
                        .asText())
                .isEqualTo("the middle");
        JsonNode filled = ok("/api/generate", "'prompt': 'a', 'suffix': '<|im_end|>', 'stream': false");
        assertThat(textOf(filled)).isEqualTo("<s><|fim_prefix|>a<|fim_suffix|><|im_end|><|fim_middle|>the middle");
        assertThat(filled.path("context").size()).isGreaterThan(12);
        assertThat(send("/v1/completions", "'model': '" + TestCluster.DEMO + "', 'prompt': 'a', 'suffix': 'b'")
                        .body())
                .contains("fill-in-the-middle");

        JsonNode first = ok("/api/generate", "'prompt': 'One', 'stream': false");
        assertThat(textOf(ok("/api/generate", "'prompt': 'Two', 'stream': false, 'context': " + first.path("context"))))
                .isEqualTo(
                        "<s><|im_start|>user\nOne<|im_end|>\n<|im_start|>assistant\nDone.<|im_end|>\n<|im_start|>user\nTwo<|im_end|>\n<|im_start|>assistant\nDone.");
    }

    private static String textOf(JsonNode generated) throws Exception {
        return ok("/detokenize", "'tokens': " + generated.path("context"))
                .path("content")
                .asText();
    }

    @Test
    void aRerankerRanksAsLlamaServerDoesAndGivesNoEmbeddings() throws Exception {
        ObjectNode request = Json.object(
                "model",
                "tiny-reranker",
                "query",
                "camel",
                "documents",
                List.of("sand", "a long road", "water", "tea"),
                "top_n",
                3);
        JsonNode results = node.client().call("POST", "/v1/rerank", request).path("results");
        try (LlamaServer server = new LlamaServer(node.home.resolveSibling("models/tiny-reranker.gguf"), "--rerank")) {
            JsonNode expected = server.call("/v1/rerank", request).path("results");
            assertThat(results.findValues("index")).hasSize(3).isEqualTo(expected.findValues("index"));
            assertThat(results.at("/0/relevance_score").asDouble())
                    .isCloseTo(expected.at("/0/relevance_score").asDouble(), within(0.01));
        }
        assertThat(send("/v1/embeddings", "'model': 'tiny-reranker', 'input': 'a'")
                        .body())
                .contains("is a reranker");
        assertThat(send("/v1/rerank", "'query': 'a', 'documents': ['b']").body())
                .contains("is not a reranker");
    }

    @Test
    void aMisspeltTypeIsRefusedInAnAnswersSchemaAndForgivenInATools() throws Exception {
        String schema = "{'type': 'object', 'properties': {'n': {'type': 'intger'}}}";
        assertThat(send(
                                CHAT,
                                asking("Hi") + ", 'response_format': {'type': 'json_schema', 'json_schema': {'schema': "
                                        + schema + "}}")
                        .body())
                .contains("intger", "#/properties/n");
        ok(
                CHAT,
                asking("Hi")
                        + ", 'max_tokens': 1, 'tool_choice': 'required', 'tools': [{'name': 'count', 'parameters': "
                        + schema + "}]");
    }

    @Test
    void aModelsEntrySaysWhereItsSyntaxComesFrom() {
        assertThat(node.client().get("/models/scripted").path("syntax").toString())
                .contains("\"source\":\"derived\"", "\"fallback\":false", "<tool_call>", "</think>");
        assertThat(node.client()
                        .get("/models/" + TestCluster.DEMO)
                        .at("/syntax/fallback")
                        .asBoolean())
                .isTrue();
    }

    @Test
    void launchPlacesAModelForAnAgentAndStartsIt() throws Exception {
        for (String program : List.of("claude", "codex", "opencode")) {
            assertThat(Files.writeString(
                                    folder.resolve(program),
                                    "#!/bin/sh\nenv | grep -E '^(ANTHROPIC|CLAUDE|OPENCODE)_'\nprintf '[%s]' \"$@\"\nexit 7\n")
                            .toFile()
                            .setExecutable(true))
                    .isTrue();
        }
        Map<String, String> environment =
                Map.of("PATH", folder + ":/usr/bin:/bin", "CARAVAN_URL", node.url(), "CARAVAN_API_KEY", "it's dummy");
        ok("/api/generate", "'prompt': ''");
        try {
            assertThat(Cli.run(
                            7, folder, environment, "launch", "Claude", "--model", "script", "--", "-p", "two words"))
                    .contains(
                            "ANTHROPIC_BASE_URL=" + node.url() + "\n",
                            "ANTHROPIC_AUTH_TOKEN=it's dummy\n",
                            "ANTHROPIC_MODEL=scripted\n",
                            "CLAUDE_CODE_MAX_CONTEXT_TOKENS=65536\n",
                            "[-p][two words]");
            assertThat(node.client().get("/api/ps").findValuesAsText("context_length"))
                    .contains("65536");
            assertThat(Cli.run(7, folder, environment, "launch", "codex", "--model", "scripted"))
                    .contains("[model_context_window=65536]", "base_url=\"" + node.url() + "/v1\"]");
            Path printed = Files.writeString(
                    folder.resolve("start.sh"),
                    Cli.run(0, folder, environment, "launch", "opencode", "--model", "scripted", "--print"));
            assertThat(Namespaces.shell("PATH='%s':$PATH sh '%s' || true".formatted(folder, printed)))
                    .contains("\"apiKey\":\"it's dummy\"", "\"context\":65536");
            try (Stream<Path> files = Files.list(folder)) {
                assertThat(files).hasSize(4);
            }
            assertThat(Cli.run(1, folder, Map.of("PATH", "/nowhere"), "launch", "codex"))
                    .contains("codex is not installed");
        } finally {
            InstanceView.allIn(node.client().get("/state")).stream()
                    .filter(view -> view.model().equals(ScriptedModel.NAME))
                    .forEach(node::remove);
        }
    }
}
