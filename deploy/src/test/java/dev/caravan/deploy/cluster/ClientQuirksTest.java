package dev.caravan.deploy.cluster;

import static dev.caravan.deploy.cluster.TestCluster.DEMO;
import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.node.ObjectNode;
import dev.caravan.api.http.Json;
import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.net.http.HttpResponse;
import java.nio.charset.Charset;
import java.nio.charset.StandardCharsets;
import java.util.ArrayList;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.function.Function;
import java.util.stream.Collectors;
import java.util.stream.IntStream;
import java.util.zip.GZIPOutputStream;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Order;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.extension.ExtendWith;
import org.junit.jupiter.api.parallel.ResourceLock;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** What real clients send, and what they need back. */
@Timeout(120)
@ExtendWith(Turns.class)
@ResourceLock(DemoCluster.LOCK)
@Order(2)
class ClientQuirksTest {
    private static final String CHAT = "/v1/chat/completions";
    private static final String HELLO = "'messages': [{'role': 'user', 'content': 'Héllo'}]";

    private static TestNode node;

    @BeforeAll
    static void start() throws IOException {
        node = DemoCluster.follower();
    }

    private static HttpResponse<String> send(String path, String fields) throws Exception {
        return node.send(path, "{'model': '" + DEMO + "', " + fields + "}");
    }

    private static JsonNode ok(String path, String fields) throws Exception {
        HttpResponse<String> response = send(path, fields);
        assertThat(response.statusCode()).as(response.body()).isEqualTo(200);
        return Json.objectIn(response.body());
    }

    private static List<JsonNode> events(HttpResponse<String> response) {
        return response.body()
                .lines()
                .filter(line -> line.startsWith("data: {"))
                .map(line -> Json.objectIn(line.substring(6)))
                .toList();
    }

    private static String literal(String text) {
        return "'grammar': 'root ::= \\'" + text + "\\''";
    }

    @Test
    void aBodyMeansTheSameHoweverItWasSaved() throws Exception {
        String clean = ("{'model': '" + DEMO.toLowerCase(Locale.ROOT) + "',\r\n" + HELLO
                        + ", 'max_tokens': '3', 'temperature': 0, 'stop': null, 'unknown': [1]}")
                .replace('\'', '"');
        JsonNode expected =
                ok(CHAT, HELLO + ", 'max_tokens': 3, 'temperature': 0").at("/choices/0");
        assertThat(expected.get("finish_reason").asText()).isEqualTo("length");
        for (String charset : List.of("UTF-8", "UTF-16LE", "UTF-16BE")) {
            assertThat(Json.objectIn(node.send(
                                            "POST",
                                            "/v1/v1/chat/completions?beta=true",
                                            ("\uFEFF" + clean).getBytes(Charset.forName(charset)))
                                    .body())
                            .at("/choices/0"))
                    .as(charset)
                    .isEqualTo(expected);
        }
        assertThat(Json.objectIn(node.send(
                                        "POST",
                                        "/chat/completions",
                                        gzip(clean.getBytes(UTF_8)),
                                        "Content-Encoding",
                                        "gzip")
                                .body())
                        .at("/choices/0"))
                .isEqualTo(expected);
        assertThat(node.send("POST", CHAT, clean.getBytes(StandardCharsets.ISO_8859_1))
                        .body())
                .contains("Save it as UTF-8");
        assertThat(node.send("POST", CHAT, gzip(new byte[40 << 20]), "Content-Encoding", "gzip")
                        .statusCode())
                .isEqualTo(413);
        assertThat(node.send(CHAT, "[".repeat(500)).body()).contains("nested deeper");
    }

    @ParameterizedTest
    @CsvSource(delimiter = '|', quoteCharacter = '`', textBlock = """
            /v1/chat/completions | 'messages': [{'role': 'user', 'content': 'x'}], 'top_p': 7 | "param":"top_p"
            /v1/chat/completions | 'messages': [{'role': 'tool', 'content': 'x'}] | messages[0].tool_call_id is required
            /v1/chat/completions | 'messages': [{'role': 'user', 'content': [{'type': 'image_url', 'image_url': {'url': 'AAAA'}}]}] | takes only text
            /v1/completions | 'prompt': 'x', 'logit_bias': {'99999': 1}, 'stream': true | token id 99999
            /v1/completions | 'prompt': 'x', 'grammar': 'root ::= (' | not valid GBNF
            /v1/completions | 'prompt': 'LONG' | maximum context length is 2048 tokens. However, your messages resulted in 3000
            /v1/responses | 'input': 'LONG' | "code":"context_length_exceeded"
            /api/chat | 'messages': [{'role': 'user', 'content': 'LONG'}], 'truncate': false | the context holds 2048
            /v1/messages | 'messages': [{'role': 'user', 'content': 'LONG'}] | {"type":"error","error":{"type":"invalid_request_error","message":"prompt is too long: 30
            /ollama/api/chat | 'messages': [{'role': 'king', 'content': 'x'}] | {"error":"messages[0].role must be
            /v1/embeddings | 'input': 'x' | embedding model
            """)
    void aMistakeGetsA400ThatNamesIt(String path, String fields, String cause) throws Exception {
        HttpResponse<String> response = send(path, fields.replace("LONG", " a".repeat(3000)));
        assertThat(response.body()).contains(cause);
        assertThat(response.statusCode()).isEqualTo(400);
    }

    @Test
    void aStreamedResponseThatOverflowsFailsAsOpenAisDoes() throws Exception {
        HttpResponse<String> response = send("/v1/responses", "'stream': true, 'input': '" + " a".repeat(3000) + "'");
        assertThat(response.statusCode()).isEqualTo(200);
        assertThat(events(response))
                .map(event ->
                        event.path("type").asText() + event.findPath("code").asText(""))
                .containsExactly(
                        "response.created",
                        "response.in_progress",
                        "errorcontext_length_exceeded",
                        "response.failedcontext_length_exceeded");
    }

    @Test
    void streamsHoldWholeCharactersAndNoPartOfAStopString() throws Exception {
        HttpResponse<String> response = send(
                CHAT,
                HELLO + ", 'stream': true, 'logprobs': true, 'stop': ['cat sat'], "
                        + literal("🦒天 cat sits, cat sat here"));
        assertThat(response.headers().firstValue("X-Accel-Buffering")).contains("no");
        assertThat(response.body())
                .contains(": prefill_progress", ": generation_stats")
                .doesNotContain("\"usage\"")
                .endsWith("data: [DONE]\n\n");
        assertThat(events(response).stream()
                        .map(chunk -> chunk.at("/choices/0/delta/content").asText())
                        .collect(Collectors.joining()))
                .isEqualTo("🦒天 cat sits, ");
        assertThat(ok(CHAT, HELLO + ", 'stop': 'cat sat', " + literal("a cat"))
                        .at("/choices/0/message/content")
                        .asText())
                .isEqualTo("a cat");
        assertThat(ok("/v1/messages", HELLO + ", 'stop_sequences': ['b'], " + literal("abc"))
                        .get("stop_sequence")
                        .asText())
                .isEqualTo("b");
    }

    @Test
    void choicesDifferButASeedRepeats() throws Exception {
        String fields = HELLO + ", 'max_tokens': 6, 'ignore_eos': true, 'temperature': 5, 'top_k': 0, 'min_p': 0";
        JsonNode two = ok(CHAT, fields + ", 'n': 2, 'seed': 5");
        assertThat(two.at("/choices/0/message"))
                .isNotEqualTo(two.at("/choices/1/message"))
                .isEqualTo(ok(CHAT, fields + ", 'seed': 5").at("/choices/0/message"));
        assertThat(two.at("/usage/completion_tokens").asInt()).isEqualTo(12);
        assertThat(ok(CHAT, fields).at("/choices/0/message"))
                .isNotEqualTo(ok(CHAT, fields).at("/choices/0/message"));
    }

    @Test
    void theModelsOwnTemplateIsUsedAndAFinalTurnIsContinued() throws Exception {
        String prompt = ok(
                        "/apply-template",
                        "'messages': [{'role': 'user', 'content': 'Hi'}, {'role': 'assistant', 'content': 'Well,'}]")
                .get("prompt")
                .asText();
        assertThat(prompt).contains("named SmolLM").endsWith("assistant\nWell,");
        Function<String, String> counted = text -> "'messages': [{'role': 'user', 'content': '" + text + "'}]";
        assertThat(ok("/v1/messages/count_tokens", counted.apply("<|im_end|>"))
                        .get("input_tokens")
                        .asInt())
                .isGreaterThan(ok("/v1/messages/count_tokens", counted.apply("a"))
                                .get("input_tokens")
                                .asInt()
                        + 3);
        assertThat(ok(
                                "/detokenize",
                                "'tokens': "
                                        + ok("/tokenize", "'content': 'a 🦒'").get("tokens"))
                        .get("content")
                        .asText())
                .isEqualTo("a 🦒");
    }

    @Test
    void claudeCodesChangingHeaderDoesNotCostTheCache() throws Exception {
        Function<String, String> request =
                nonce -> "'max_tokens': 1, 'system': [{'type': 'text', 'text': 'x-anthropic-billing-header: cch="
                        + nonce + "'}, {'type': 'text', 'text': 'Be brief.', 'cache_control': {}}], " + HELLO;
        ok("/v1/messages", request.apply("1"));
        assertThat(ok("/v1/messages", request.apply("2"))
                        .at("/usage/input_tokens")
                        .asInt())
                .isOne();
    }

    @Test
    void codexsOwnToolKindsAreAnsweredInKind() throws Exception {
        String tools =
                "'input': 'Go', 'temperature': 0, 'parallel_tool_calls': false, 'tool_choice': 'required', 'tools': [{'type': 'web_search'}, ";
        JsonNode call = ok(
                        "/v1/responses",
                        tools
                                + "{'type': 'namespace', 'name': 'files', 'tools': [{'type': 'function', 'name': 'list'}]}]")
                .at("/output/0");
        assertThat(List.of(call.get("namespace").asText(), call.get("name").asText()))
                .containsExactly("files", "list");
        List<JsonNode> events = events(send(
                "/v1/responses",
                tools + "{'type': 'custom', 'name': 'patch'}], 'stream': true, 'max_output_tokens': 40"));
        assertThat(events.getLast().at("/response/output/0/type").asText()).isEqualTo("custom_tool_call");
        assertThat(events.stream().map(event -> event.get("sequence_number").asInt()))
                .isEqualTo(IntStream.range(0, events.size()).boxed().toList());
    }

    @ParameterizedTest
    @CsvSource({"/v1/chat/completions", "/bench/chat/completions", "/v1/messages", "/v1/responses"})
    void noEventComesBeforeThePromptIsRead(String path) throws Exception {
        String text = path + " word".repeat(300);
        String body = send(
                        path,
                        "'stream': true, 'max_tokens': 2, 'max_output_tokens': 2, 'input': '%s', 'messages': [{'role': 'user', 'content': '%s'}]"
                                .formatted(text, text))
                .body();

        assertThat(body.lastIndexOf(": prefill_progress")).as(body).isBetween(0, body.indexOf("data: "));
    }

    @Test
    void theBenchRouteStreamsWithTheRoleOnEachChoicesFirstToken() throws Exception {
        HttpResponse<String> response =
                send("/bench/chat/completions", HELLO + ", 'stream': true, 'max_tokens': 5, 'n': 2, 'temperature': 0");

        assertThat(events(response))
                .map(event -> event.at("/choices/0/delta"))
                .filteredOn(delta -> delta.has("role"))
                .hasSize(2)
                .noneMatch(delta -> delta.path("content").asText().isEmpty());
        assertThat(response.body())
                .containsPattern(": generation_stats \\{.*\"generation_tokens\":5,")
                .endsWith("data: [DONE]\n\n");
    }

    @Test
    void aSchemaHoldsEvenAHotModel() throws Exception {
        String schema =
                "{'type': 'object', 'properties': {'n': {'$ref': '#/$defs/n'}, 'ok': {'type': 'boolean'}}, 'required': ['n', 'ok'], 'additionalProperties': false, '$defs': {'n': {'type': 'integer', 'minimum': 7, 'maximum': 42}}}";
        for (JsonNode choice : ok(
                        CHAT,
                        HELLO
                                + ", 'n': 3, 'temperature': 3, 'response_format': {'type': 'json_schema', 'json_schema': {'schema': "
                                + schema + "}}")
                .get("choices")) {
            JsonNode answer = Json.objectIn(choice.at("/message/content").asText());
            assertThat(answer.get("n").asInt()).isBetween(7, 42);
            assertThat(answer.get("ok").isBoolean()).isTrue();
        }
    }

    @Test
    void aliasesAndDefaultsHoldOnEveryNode() throws Exception {
        DemoCluster.master()
                .client()
                .call(
                        "PUT",
                        "/models/settings/" + DEMO,
                        Json.object("aliases", List.of("gpt-test"), "sampling", Map.of("top_k", 1)));
        JsonNode answer = node.post(
                "/v1/completions",
                "model",
                "GPT-Test",
                "prompt",
                "The capital of France is",
                "max_tokens",
                1,
                "temperature",
                5);
        node.client().call("PUT", "/models/settings/" + DEMO, Json.object());
        assertThat(answer.at("/choices/0/text").asText()).isEqualTo(" Paris");
        HttpResponse<String> unknown = node.send(CHAT, "{'model': 'gpt-test', " + HELLO + "}");
        assertThat(unknown.statusCode()).isEqualTo(404);
        assertThat(unknown.body()).contains(DEMO);
    }

    @Test
    void aRequestIsCancelledFromAnyNodeOrByHangingUp() throws Exception {
        TestNode other = DemoCluster.master();
        ObjectNode endless = Json.object("model", DEMO, "prompt", "A secret word", "ignore_eos", true, "stream", true);
        List<JsonNode> chunks = new ArrayList<>();
        node.client().stream("POST", "/v1/completions", endless, chunk -> {
            if (chunks.isEmpty()) {
                assertThat(other.client()
                                .get("/v1/status")
                                .at("/requests/0/phase")
                                .asText())
                        .isEqualTo("generating");
                other.post("/v1/cancel/" + chunk.get("id").asText());
            }
            return chunks.add(chunk);
        });
        assertThat(chunks.getLast().at("/choices/0/finish_reason").asText()).isEqualTo("stop");
        node.client().stream("POST", "/v1/completions", endless, _ -> false);
        await().until(() -> other.client().get("/v1/status").get("requests").isEmpty());
        assertThat(other.send("/v1/cancel/" + chunks.getFirst().get("id").asText(), "")
                        .statusCode())
                .isEqualTo(404);
        assertThat(node.output())
                .contains(chunks.getFirst().get("id").asText().substring(5))
                .doesNotContain("secret word");
        assertThat(node.output() + other.output())
                .contains(chunks.getFirst().get("id").asText().substring(5) + " is driven by this node");
        assertThat(node.send("GET", "/metrics", new byte[0]).body())
                .contains("caravan_tokens_total{kind=\"generated\"");
    }

    @Test
    void theBenchRouteGivesExactlyTheTokensAskedFor() throws Exception {
        assertThat(ok("/bench/chat/completions", HELLO + ", 'max_tokens': 30")
                        .get("generation_stats")
                        .toString())
                .contains("\"generation_tokens\":30", "\"prefix_cache_hit\":\"none\"");
    }

    private static byte[] gzip(byte[] plain) throws IOException {
        ByteArrayOutputStream bytes = new ByteArrayOutputStream();
        try (GZIPOutputStream out = new GZIPOutputStream(bytes)) {
            out.write(plain);
        }
        return bytes.toByteArray();
    }
}
