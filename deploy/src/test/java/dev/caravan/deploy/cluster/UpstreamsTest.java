package dev.caravan.deploy.cluster;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatCode;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.awaitility.Awaitility.await;

import com.fasterxml.jackson.databind.node.ObjectNode;
import com.openai.client.OpenAIClient;
import com.openai.client.okhttp.OpenAIOkHttpClient;
import com.openai.models.chat.completions.ChatCompletionCreateParams;
import dev.caravan.api.http.Json;
import dev.caravan.bench.model.ModelShape;
import dev.caravan.deploy.client.NodeClient;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.worker.media.LlamaServer;
import java.net.http.HttpResponse;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.TimeUnit;
import java.util.stream.Stream;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Order;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.extension.ExtendWith;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** A node with room for one tiny model, in front of a second Caravan, llama-server and a server that misbehaves. */
@Timeout(180)
@ExtendWith(Turns.class)
@Order(8)
class UpstreamsTest {
    private static final String OWNER = "dummy-owner";
    private static final String BACK_KEY = "dummy-key-of-the-other-cluster";
    private static final String CLOUD_KEY = "dummy-key-of-the-cloud";
    private static final String CHAT = "/v1/chat/completions";
    private static final String ASK =
            "'max_tokens': 3, 'messages': [{'role': 'user', 'content': 'a secret question'}], 'input': 'a secret question'";

    private static TestCluster front;
    private static TestCluster back;
    private static FaultyServer faulty;
    private static TestNode node;
    private static NodeClient owner;

    @BeforeAll
    static void start() throws Exception {
        faulty = new FaultyServer();
        back = new TestCluster("back");
        new ScriptedModel().write(back.models().resolve("scripted.gguf"));
        back.launch("--api-key", BACK_KEY);
        front = new TestCluster("front").withEnvironment(Map.of("CARAVAN_UPSTREAM_THE_CLOUD_KEY", CLOUD_KEY));
        ModelShape.TINY.model().write(front.models().resolve("tiny.gguf"), 1);
        ModelShape.TINY.model().write(front.models().resolve("other.gguf"), 2);
        ModelShape.ONE_BILLION.model().writeSparse(front.models().resolve("huge.gguf"));
        node = front.start(1, "--api-key", OWNER, "--memory", "220M").node(0);
        owner = new NodeClient(node.url(), OWNER);
        Files.writeString(
                Files.createDirectory(node.home.resolve("upstream-keys")).resolve("Back.txt"),
                BACK_KEY + "\r\n",
                StandardCharsets.UTF_16);
        assertThat(Cli.run(
                        0,
                        node.home,
                        Map.of("CARAVAN_URL", node.url(), "CARAVAN_API_KEY", OWNER),
                        "upstream",
                        "add",
                        "org/Far",
                        back.node(0).url(),
                        "--model",
                        "scripted",
                        "--dialect",
                        "chat,completions,Messages,responses,ollama",
                        "--key-name",
                        "back",
                        "--context",
                        "65536"))
                .contains("org/Far");
    }

    @AfterAll
    static void stop() {
        front.close();
        back.close();
        faulty.close();
    }

    private static void addFaulty(String name) {
        owner.call(
                "PUT",
                "/upstreams/" + name,
                Json.object(
                        "url",
                        faulty.url(),
                        "key_name",
                        "the-cloud",
                        "timeout",
                        name.matches("silent|stalls") ? 1 : 60,
                        "dialects",
                        List.of("chat", "messages", "responses", "ollama", "images", "speech")));
    }

    private static HttpResponse<String> ask(String path, String model, String fields, String... headers)
            throws Exception {
        return node.send(
                path,
                "{'model': '%s', %s}".formatted(model, fields),
                Stream.concat(Stream.of("Authorization", "Bearer " + OWNER), Stream.of(headers))
                        .toArray(String[]::new));
    }

    private static String whoAnswered(HttpResponse<String> response) {
        assertThat(response.statusCode()).as(response.body()).isEqualTo(200);
        return response.headers().firstValue("X-Caravan-Answered-By").orElseThrow()
                + response.headers()
                        .firstValue("X-Caravan-Fallback")
                        .map(cause -> " for " + cause)
                        .orElse("");
    }

    private static void assertRefused(HttpResponse<String> response, int status, String words) {
        assertThat(response.statusCode()).as(response.body()).isEqualTo(status);
        assertThat(response.body()).contains(words).doesNotContain(CLOUD_KEY);
    }

    @ParameterizedTest
    @CsvSource({
        "/v1/chat/completions, [DONE]",
        "/v1/messages, message_stop",
        "/v1/responses, response.completed",
        "/api/chat, '\"done\":true'"
    })
    void anotherCaravanAnswersInEachDialect(String path, String lastEvent) throws Exception {
        HttpResponse<String> whole = ask(path, "ORG/far:latest", ASK + ", 'stream': false");
        HttpResponse<String> streamed = ask(path, "org/Far", ASK + ", 'stream': true");

        assertThat(List.of(whoAnswered(whole), whoAnswered(streamed))).containsOnly("upstream org/Far");
        assertThat(whole.body()).contains("Done.");
        assertThat(streamed.body()).contains("Done.", lastEvent).doesNotContain("broke off");
    }

    @Test
    void llamaServerAnswersTheOfficialClientAndItsOwnRefusalIsPassedOn() throws Exception {
        try (LlamaServer server = new LlamaServer(back.models().resolve("scripted.gguf"), "-c", 256)) {
            owner.call(
                    "PUT",
                    "/upstreams/llama",
                    Json.object("url", server.url() + "/v1", "dialects", List.of("chat", "completions")));
            OpenAIClient client = OpenAIOkHttpClient.builder()
                    .baseUrl(node.url() + "/v1")
                    .apiKey(OWNER)
                    .build();
            try (var stream = client.chat()
                    .completions()
                    .createStreaming(ChatCompletionCreateParams.builder()
                            .model("llama")
                            .addUserMessage("Hi")
                            .maxCompletionTokens(1)
                            .build())) {
                assertThat(stream.stream()
                                .flatMap(chunk -> chunk.choices().stream())
                                .flatMap(choice -> choice.delta().content().stream()))
                        .contains("Done.");
            }
            assertThat(client.models().list().data())
                    .anyMatch(model ->
                            model.id().equals("llama") && model.ownedBy().equals("upstream"));
            client.close();
            assertRefused(
                    ask("/v1/completions", "llama", "'prompt': '" + "x".repeat(999) + "'"),
                    400,
                    "exceed_context_size_error");
            assertRefused(ask("/v1/messages", "llama", ASK), 400, "speaks chat, completions");
        }
        assertRefused(ask(CHAT, "llama", ASK), 502, "cannot be reached");
        assertThat(owner.get("/api/tags").findValuesAsText("name"))
                .contains("org/Far")
                .doesNotContain("llama");
    }

    @ParameterizedTest
    @CsvSource({
        "unauthorized, 502, does not take the key",
        "limited, 429, Slow down",
        "gateway, 502, answered 502",
        "moved, 502, redirect",
        "silent, 504, was silent"
    })
    void aFailureBeforeTheAnswerHasAStatusAndNoKey(String model, int status, String words) throws Exception {
        addFaulty(model);
        HttpResponse<String> response = ask(CHAT, model, ASK + ", 'stream': true");

        assertRefused(response, status, words);
        assertThat(response.headers().firstValue("Retry-After"))
                .isEqualTo(Optional.of("7").filter(_ -> status == 429));
        assertThat(faulty.seen).noneMatch(seen -> seen.path().equals("/elsewhere"));
    }

    @ParameterizedTest
    @CsvSource({
        "stalls, /v1/chat/completions, 'data: {\"error\":{\"message\":\"The upstream stalls was silent'",
        "cut, /v1/chat/completions, 'data: {\"error\":{\"message\":\"The upstream cut broke off'",
        "ends-early, /v1/messages, 'event: error'",
        "cut, /v1/responses, 'event: response.failed'",
        "ends-early, /api/chat, '{\"error\":\"The upstream ends-early broke off'"
    })
    void aStreamThatStallsOrIsCutEndsWithTheDialectsError(String model, String path, String error) throws Exception {
        addFaulty(model);

        assertThat(ask(path, model, ASK + ", 'stream': true").body())
                .containsPattern("Hi|\"done\"")
                .contains("\n" + error)
                .doesNotContain("half");
        await().untilAsserted(() -> assertThat(node.send("GET", "/metrics", new byte[0], "x-api-key", OWNER)
                        .body())
                .contains("route=\"POST %s\",status=\"%d\"".formatted(path, model.equals("stalls") ? 504 : 502)));
    }

    @Test
    void aRelayedRequestIsListedAndCancellingItHangsUpOnTheServer() throws Exception {
        addFaulty("endless");
        owner.stream("POST", CHAT, Json.object("model", "endless", "stream", true), _ -> {
            assertThat(owner.status().at("/requests/0/phase").asText()).isEqualTo("upstream");
            return false;
        });

        assertThat(faulty.abandoned.await(30, TimeUnit.SECONDS)).isTrue();
    }

    @Test
    void picturesAndSpeechPassThroughWithTheUpstreamsKeyAlone() throws Exception {
        addFaulty("speaker");
        owner.call(
                "PUT",
                "/upstreams/paint",
                Json.object(
                        "url", faulty.url(), "model", "their-painter", "key_name", "the-cloud", "dialects", "images"));
        String form =
                "--b\r\nContent-Disposition: form-data; name=\"model\"\r\n\r\n%s\r\n--b\r\nContent-Disposition: form-data; name=\"image\"; filename=\"a.png\"\r\n\r\npaint\r\n--b--\r\n";

        HttpResponse<String> speech = ask(
                "/v1/audio/speech",
                "speaker",
                "'input': 'Hi', 'local_only': false",
                "Cookie",
                "a=b",
                "x-api-key",
                OWNER);
        assertThat(speech.headers().firstValue("Content-Type")).contains("audio/mpeg");
        assertThat(speech.body().length()).isEqualTo(3 + (3 << 20));
        FaultyServer.Seen seen = faulty.seen.getLast();
        assertThat(seen.body()).isEqualTo("{\"model\":\"speaker\",\"input\":\"Hi\"}");
        assertThat(seen.headers().values().toString())
                .contains("Bearer " + CLOUD_KEY)
                .doesNotContain(OWNER, "a=b");

        assertThat(whoAnswered(node.send(
                        "POST",
                        "/v1/images/edits",
                        form.formatted("paint").getBytes(UTF_8),
                        "x-api-key",
                        OWNER,
                        "Content-Type",
                        "multipart/form-data; boundary=b")))
                .isEqualTo("upstream paint");
        assertThat(faulty.seen.getLast().body()).isEqualTo(form.formatted("their-painter"));
        assertRefused(ask("/v1/images/generations", "tiny", "'prompt': 'A camel'"), 400, "caravan upstream add");
    }

    @Test
    void aRequestCanForbidLeavingAndALoopEnds() throws Exception {
        assertRefused(ask(CHAT, "org/Far", ASK + ", 'local_only': true"), 403, "may not leave");
        assertRefused(ask(CHAT, "org/Far", ASK, "X-Caravan-Local", "True"), 403, "may not leave");
        assertRefused(ask(CHAT, "org/Far", ASK, "X-Caravan-Local", "please"), 400, "must be true or false");

        Files.writeString(node.home.resolve("upstream-keys/self"), OWNER);
        owner.call("PUT", "/upstreams/loop", Json.object("url", node.url(), "key_name", "self"));
        assertRefused(ask(CHAT, "loop", ASK), 508, "leads back here");
    }

    @Test
    void aFallbackAnswersOnlyForItsCausesAndOnlyIfTheRequestMayLeave() throws Exception {
        String tooLong = "'prompt': '" + "a b ".repeat(300) + "', 'max_tokens': 1";
        owner.call("PUT", "/models/settings/tiny", Json.object("context_length", 256, "fallback", "org/far"));
        owner.call(
                "PUT",
                "/models/settings/huge",
                Json.object("fallback", Json.object("upstream", "org/Far", "when", "too_long")));
        assertRefused(ask(CHAT, "huge", ASK), 400, "does not fit");
        owner.call("PUT", "/models/settings/huge", Json.object("fallback", "org/Far"));

        assertThat(whoAnswered(ask(CHAT, "tiny", ASK))).isEqualTo("local");
        assertThat(whoAnswered(ask("/v1/completions", "tiny", tooLong + ", 'stream': true, 'n': 2")))
                .isEqualTo("upstream org/Far for too_long");
        assertRefused(ask("/v1/completions", "tiny", tooLong + ", 'local_only': true"), 400, "maximum context length");
        HttpResponse<String> first = ask("/v1/responses", "huge", ASK);
        assertThat(whoAnswered(first)).isEqualTo("upstream org/Far for no_room");
        assertThat(whoAnswered(ask(
                        "/v1/responses",
                        "huge",
                        ASK
                                + ", 'previous_response_id': '%s'"
                                        .formatted(Json.objectIn(first.body())
                                                .path("id")
                                                .asText()))))
                .isEqualTo("upstream org/Far for continued");
        assertThatThrownBy(() -> owner.call("DELETE", "/upstreams/org/Far", null))
                .hasMessageContaining("fallback of huge, tiny");

        owner.stream(
                "POST",
                "/v1/completions",
                Json.object("model", "other", "prompt", "a", "stream", true, "ignore_eos", true),
                _ -> {
                    assertThatCode(() -> assertThat(whoAnswered(ask(CHAT, "tiny", ASK)))
                                    .isEqualTo("upstream org/Far for no_room"))
                            .doesNotThrowAnyException();
                    return false;
                });
    }

    @Test
    void keysStayOutOfTheStateAndTheLog() throws Exception {
        addFaulty("unauthorized");
        ask(CHAT, "unauthorized", ASK);
        for (ObjectNode mistake : List.of(
                Json.object("url", faulty.url(), "key_name", CLOUD_KEY),
                Json.object("url", faulty.url(), "api_key", CLOUD_KEY),
                Json.object("url", faulty.url() + "?key=" + CLOUD_KEY),
                Json.object("url", "http://me:" + CLOUD_KEY + "@localhost"))) {
            assertThatThrownBy(() -> owner.call("PUT", "/upstreams/wrong", mistake))
                    .isInstanceOf(CaravanException.class)
                    .hasMessageNotContaining(CLOUD_KEY);
        }
        assertThatThrownBy(() -> owner.call("PUT", "/upstreams/TINY", Json.object("url", faulty.url())))
                .hasMessageContaining("names a model of the cluster");

        assertThat(node.output()).contains("upstream=\"unauthorized\" error=\"The upstream unauthorized answered 401");
        assertThat(List.of(
                        node.output(),
                        owner.get("/upstreams").toString(),
                        owner.get("/events").toString(),
                        Files.readString(node.home.resolve("events.log"), StandardCharsets.ISO_8859_1)))
                .allSatisfy(text -> assertThat(text)
                        .contains("unauthorized")
                        .doesNotContain(CLOUD_KEY, BACK_KEY, "secret question"));
    }
}
