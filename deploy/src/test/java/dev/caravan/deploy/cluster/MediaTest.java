package dev.caravan.deploy.cluster;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.within;
import static org.awaitility.Awaitility.await;
import static org.junit.jupiter.api.Assumptions.assumeTrue;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.node.ObjectNode;
import com.google.protobuf.ByteString;
import com.openai.core.JsonValue;
import com.openai.models.audio.AudioResponseFormat;
import com.openai.models.audio.transcriptions.TranscriptionCreateParams;
import com.openai.models.audio.transcriptions.TranscriptionVerbose;
import dev.caravan.api.http.Json;
import dev.caravan.bench.model.ModelShape;
import dev.caravan.deploy.client.InstanceView;
import dev.caravan.worker.hub.LoopbackHub;
import dev.caravan.worker.media.LlamaServer;
import dev.caravan.worker.media.MediaFixtures;
import dev.caravan.worker.media.RandomProjector;
import dev.caravan.worker.proof.GeneratedModels;
import dev.caravan.worker.proof.TinyModels;
import java.net.http.HttpResponse;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Base64;
import java.util.Collections;
import java.util.Comparator;
import java.util.List;
import java.util.Map;
import java.util.concurrent.Callable;
import java.util.concurrent.CompletableFuture;
import java.util.function.ToIntFunction;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Order;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.extension.ExtendWith;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** Pictures and sound on two nodes, of which only the first has the files. */
@Timeout(180)
@ExtendWith(Turns.class)
@Order(5)
class MediaTest {
    private static final String CHAT = "/v1/chat/completions";
    /** Of a logprob, between other batches of the same rows. */
    private static final double ROUNDING = 0.05;

    private static TestCluster cluster;
    private static LoopbackHub hub;
    private static TestNode node;

    @BeforeAll
    static void start() throws Exception {
        hub = new LoopbackHub();
        cluster =
                new TestCluster("media").withEnvironment(Map.of("HF_ENDPOINT", hub.endpoint(), "HF_HUB_OFFLINE", "0"));
        Path models = cluster.models();
        Path qwen = GeneratedModels.write(
                models,
                "qwen3vl",
                6,
                // A vocabulary of its own, so that Gemma is no draft for it.
                model -> model.vocabulary(512).set("n_deepstack_layers", RandomProjector.DEEPSTACK_LAYERS));
        Files.move(qwen, models.resolve("qwen3vl.gguf"));
        RandomProjector.qwen3vl(models.resolve("mmproj-qwen3vl.gguf"));
        TinyModels.write(models, "gemma3", 12);
        Path eyes = RandomProjector.gemma3(models.resolve("mmproj-gemma312.gguf"));
        hub.put("acme/Eye-GGUF", "Eye-F32.gguf", Files.readAllBytes(TinyModels.write(cluster.folder, "llama", 5)))
                .put("acme/Eye-GGUF", "mmproj-F16.gguf", Files.readAllBytes(eyes));
        Path unified = Files.createDirectory(models.resolve("unified"));
        Files.move(TinyModels.write(cluster.folder, "llama", 3), unified.resolve("wide.gguf"));
        RandomProjector.gemma4Unified(unified.resolve("mmproj-wide.gguf"));
        Path ears = Files.createDirectory(models.resolve("ears"));
        ModelShape.TINY.model().write(ears.resolve("tiny.gguf"), 1);
        RandomProjector.qwen2Audio(ears.resolve("mmproj-any.gguf"));
        cluster.start(
                        1,
                        "--memory",
                        "4G",
                        "--mcp-config",
                        LabServer.config(cluster.folder, Json.object()).toString())
                .start(
                        1,
                        "--memory",
                        "4G",
                        "--allow-media-urls",
                        "--models-dir",
                        cluster.folder.resolve("empty").toString())
                .awaitMembers(cluster.nodes);
        node = cluster.node(1);
    }

    @AfterAll
    static void stop() {
        if (cluster != null) {
            cluster.close();
            hub.close();
        }
    }

    @AfterEach
    void removeInstances() {
        InstanceView.allIn(node.client().get("/state")).forEach(node::remove);
    }

    private static String base64(ByteString file) {
        return Base64.getEncoder().encodeToString(file.toByteArray());
    }

    /** The media type is wrong on purpose. */
    private static ObjectNode part(ByteString file) {
        return Json.object(
                "type", "image_url", "image_url", Json.object("url", "data:image/jpeg;base64," + base64(file)));
    }

    private static ObjectNode request(String model, Object... parts) {
        return Json.object(
                "model",
                model,
                "temperature",
                0,
                "max_tokens",
                1,
                "logprobs",
                true,
                "top_logprobs",
                5,
                "grammar",
                "root ::= [a-z ]+",
                "messages",
                List.of(Json.object(
                        "role",
                        "user",
                        "content",
                        Stream.of(parts)
                                .map(part ->
                                        part instanceof String text ? Json.object("type", "text", "text", text) : part)
                                .toList())));
    }

    private static JsonNode chat(ObjectNode request) {
        return node.client().call("POST", CHAT, request);
    }

    private static double distance(JsonNode one, JsonNode other) {
        List<JsonNode> first = one.findValues("logprob");
        List<JsonNode> second = other.findValues("logprob");
        assertThat(first).hasSizeGreaterThan(5).hasSameSizeAs(second);
        return IntStream.range(0, first.size())
                .mapToDouble(
                        at -> Math.abs(first.get(at).asDouble() - second.get(at).asDouble()))
                .max()
                .orElseThrow();
    }

    private static List<ProcessHandle> encoders() {
        return cluster.nodes.stream()
                .flatMap(each -> each.process().descendants())
                .filter(process -> process.info().commandLine().orElse("").endsWith("EncoderMain"))
                .toList();
    }

    @ParameterizedTest
    @CsvSource({"qwen3vl, Pipeline", "gemma312, Tensor"})
    void aSplitModelSeesWhatLlamaServerSeesBesideOtherStreams(String model, String sharding) throws Exception {
        assertThat(node.client().get("/models/" + model).path("capabilities").toString())
                .contains("vision");
        node.place(model, sharding, 2);
        List<ObjectNode> requests = new ArrayList<>();
        for (int seed = 0; seed < 3; seed++) {
            requests.add(request(
                    model,
                    "Look at",
                    part(MediaFixtures.picture(208, 112, seed)),
                    part(MediaFixtures.picture(64, 80, 9)),
                    "and tell"));
        }
        CompletableFuture<JsonNode> text = CompletableFuture.supplyAsync(
                () -> chat(request(model, "a b a b a").put("max_tokens", 300).put("ignore_eos", true)));
        List<CompletableFuture<JsonNode>> answers = requests.stream()
                .map(request -> CompletableFuture.supplyAsync(() -> chat(request), Thread::startVirtualThread))
                .toList();
        try (LlamaServer server = new LlamaServer(
                cluster.models().resolve(model + ".gguf"),
                "--mmproj",
                cluster.models().resolve("mmproj-" + model + ".gguf"))) {
            for (int at = 0; at < requests.size(); at++) {
                JsonNode expected = server.call(CHAT, requests.get(at));
                assertThat(answers.get(at).join().at("/usage/prompt_tokens"))
                        .isEqualTo(expected.at("/usage/prompt_tokens"));

                assertThat(distance(answers.get(at).join(), expected)).isLessThan(ROUNDING);
            }
        }
        assertThat(text.join().at("/usage/completion_tokens").asInt()).isEqualTo(300);

        assertThat(distance(answers.get(0).join(), answers.get(1).join())).isGreaterThan(2 * ROUNDING);

        // With no encoder, a turn can be answered only from the cache, or by starting another.
        assertThat(encoders()).singleElement().satisfies(encoder -> {
            encoder.destroyForcibly();
            encoder.onExit().join();
        });
        ObjectNode next = requests.getFirst().deepCopy();
        next.withArray("messages")
                .add(Json.object("role", "assistant", "content", "So"))
                .add(Json.object("role", "user", "content", "More"));
        // These take every sequence, so the pictures come back from main memory.
        for (int other = 0; other < 12; other++) {
            chat(request(model, other + " filler".repeat(20)));
        }
        JsonNode fromCache = chat(next);
        assertThat(fromCache.at("/usage/prompt_tokens_details/cached_tokens").asInt())
                .isGreaterThan(
                        answers.getFirst().join().at("/usage/prompt_tokens").asInt() - 10);
        assertThat(encoders()).isEmpty();
        assertThat(distance(fromCache, chat(next.put("cache_prompt", false)))).isLessThan(ROUNDING);
        assertThat(chat(request(model, "Look at", part(MediaFixtures.picture(208, 112, 7)), "and tell"))
                        .at("/usage/prompt_tokens_details/cached_tokens")
                        .asInt())
                .isLessThan(40);
        assertThat(encoders()).hasSize(1);
    }

    @Test
    void anAnswerAboutAPictureIsGuessedByADraftAndSurvivesItsRunners() throws Exception {
        Path draft = cluster.models().resolve("draft.gguf");
        assertThat(Cli.run(
                        0,
                        cluster.folder,
                        Map.of(),
                        "quantize",
                        cluster.models().resolve("qwen3vl.gguf").toString(),
                        draft.toString(),
                        "q8_0"))
                .contains("Wrote");
        assertThat(node.send("/place_instance", "{'model_id': 'qwen3vl', 'draft_model': 'gemma312'}")
                        .body())
                .contains("vocabulary does not match");
        // The copy costs about a quarter of the model, which pays only where stages would wait.
        await().atMost(Duration.ofSeconds(30))
                .untilAsserted(() -> assertThat(suggestedDrafts("qwen3vl")).containsExactly("Pipeline on 2: draft"));
        assertThat(suggestedDrafts("qwen3vl&draft_model=draft")).isEmpty();
        assertThat(suggestedDrafts("draft")).isEmpty();
        assertThat(Cli.run(
                        0,
                        cluster.folder,
                        Map.of(),
                        "place",
                        "qwen3vl",
                        "--nodes",
                        "2",
                        "--draft-model",
                        "draft",
                        "--url",
                        node.url(),
                        "--json"))
                .contains("\"draftModel\" : \"draft\"");
        ObjectNode request = request("qwen3vl", part(MediaFixtures.picture(320, 240, 1)))
                .put("max_tokens", 1200)
                .put("stream", true)
                .<ObjectNode>set("logit_bias", Json.object("300", 100))
                .without("grammar");
        List<JsonNode> calm = new ArrayList<>();
        node.client().stream("POST", CHAT, request, calm::add);
        List<JsonNode> disturbed = new ArrayList<>();
        List<ProcessHandle> runners =
                cluster.nodes.stream().flatMap(each -> each.runners().stream()).toList();
        node.client().stream("POST", CHAT, request, chunk -> {
            runners.forEach(ProcessHandle::destroyForcibly);
            return disturbed.add(chunk);
        });
        assertThat(distance(Json.of(calm), Json.of(disturbed))).isLessThan(ROUNDING);
        assertThat(cluster.nodes.stream()
                        .mapToLong(each -> each.output()
                                        .split(
                                                disturbed
                                                                .getFirst()
                                                                .path("id")
                                                                .asText()
                                                                .substring(9) + " is driven",
                                                -1)
                                        .length
                                - 1)
                        .sum())
                .isEqualTo(2);
    }

    @Test
    void everyDialectTakesPicturesOnAModelFromTheHub() throws Exception {
        String model =
                node.post("/models/add", "model_id", "acme/Eye-GGUF").path("id").asText();
        String data = base64(MediaFixtures.stored("lossy.webp"));
        int tokens = chat(request(model, part(MediaFixtures.stored("turned-6.jpg")), "Hi"))
                .at("/usage/prompt_tokens")
                .asInt();
        assertThat(tokens)
                .isGreaterThan(
                        chat(request(model, "Hi")).at("/usage/prompt_tokens").asInt() + 16);
        ObjectNode block = Json.object("type", "image", "source", Json.object("type", "base64", "data", data));
        assertThat(node.client()
                        .call("POST", "/v1/messages/count_tokens", request(model, block, "Hi"))
                        .path("input_tokens")
                        .asInt())
                .isEqualTo(tokens);
        assertThat(node.post(
                                "/v1/responses",
                                "model",
                                model,
                                "max_output_tokens",
                                1,
                                "input",
                                request(
                                                model,
                                                Json.object("type", "input_image", "image_url", "data:;base64," + data),
                                                "Hi")
                                        .path("messages"))
                        .at("/usage/input_tokens")
                        .asInt())
                .isEqualTo(tokens);
        assertThat(node.post(
                                "/api/generate",
                                "model",
                                model,
                                "prompt",
                                "Hi",
                                "images",
                                List.of(data),
                                "stream",
                                false,
                                "options",
                                Json.object("num_predict", 1))
                        .path("prompt_eval_count")
                        .asInt())
                .isEqualTo(tokens);
        Path file = Files.write(
                cluster.folder.resolve("photo.png"),
                MediaFixtures.stored("cmyk.jpg").toByteArray());
        assertThat(Cli.run(
                        0,
                        cluster.folder,
                        Map.of(),
                        "run",
                        model,
                        "Hi",
                        "--image",
                        file.toString(),
                        "--max-tokens",
                        "1",
                        "--json",
                        "--url",
                        node.url()))
                .contains("\"prompt_tokens\" : " + tokens);

        ToIntFunction<ObjectNode> inResult = part -> node.client()
                .call(
                        "POST",
                        "/v1/messages/count_tokens",
                        request(
                                model,
                                Json.object("type", "tool_result", "tool_use_id", "a", "content", List.of(part, part))))
                .path("input_tokens")
                .asInt();
        ObjectNode many = request(
                model,
                Json.object("type", "tool_result", "tool_use_id", "a", "content", Collections.nCopies(70, block)));
        assertThat(node.client()
                        .call("POST", "/v1/messages/count_tokens", many)
                        .path("input_tokens")
                        .asInt())
                .isGreaterThan(64 * 16);
        ObjectNode nothing = Json.object("type", "text", "text", "");
        assertThat(inResult.applyAsInt(block) - inResult.applyAsInt(nothing))
                .isCloseTo(
                        2
                                * (tokens
                                        - chat(request(model, "Hi"))
                                                .at("/usage/prompt_tokens")
                                                .asInt()),
                        within(4));
        encoders().forEach(encoder -> {
            encoder.destroyForcibly();
            encoder.onExit().join();
        });
        assertThat(chat(ToolLoopTest.approving(ToolLoopTest.paused("a", "lab__photo"))
                                .put("model", model))
                        .findValuesAsText("result"))
                .containsExactly("[A part of type image.]");
        assertThat(encoders()).hasSize(1);

        ByteString png = MediaFixtures.stored("plain.png");
        Map<ObjectNode, String> causes = Map.of(
                request(model, part(png.substring(0, 60))),
                "PNG file is damaged",
                request(model, part(ByteString.copyFromUtf8("....ftypheic...."))),
                "HEIC",
                request(model, part(MediaFixtures.sound(8000, 1, 800))),
                "does not hear",
                request(model, Collections.nCopies(65, part(png)).toArray()),
                "the limit is 64",
                request(model, Json.object("type", "image_url", "image_url", "data:image/png;base64,?")),
                "base64",
                request(model, Json.object("type", "image_url", "image_url", node.url() + "/health")),
                "not a public address");
        for (Map.Entry<ObjectNode, String> bad : causes.entrySet()) {
            HttpResponse<String> answer = node.send(CHAT, bad.getKey().toString());
            assertThat(answer.statusCode() + answer.body()).startsWith("400").contains(bad.getValue());
        }
        assertThat(cluster.node(0)
                        .send(
                                CHAT,
                                request(model, Json.object("type", "image_url", "image_url", node.url()))
                                        .toString())
                        .body())
                .contains("--allow-media-urls");
    }

    @Test
    void aScreenshotIsScaledToOneStepAndNoOldFileEndsTheConversation() throws Exception {
        ByteString screenshot = MediaFixtures.picture(1920, 1080, 1);
        ToIntFunction<ObjectNode> tokens =
                request -> chat(request).at("/usage/prompt_tokens").asInt();
        assertThat(tokens.applyAsInt(request("wide", part(screenshot)))).isBetween(470, 560);

        ObjectNode pdf = Json.object(
                "type", "file", "file", Json.object("file_data", base64(MediaFixtures.pdf("Dates cost 3"))));
        ObjectNode damaged = request("wide", pdf, part(screenshot), part(screenshot.substring(0, 9000)));
        HttpResponse<String> refused = node.send(CHAT, damaged.toString());
        assertThat(refused.statusCode() + refused.body())
                .startsWith("400")
                .contains("messages[0].content[2]", "PNG file is damaged");
        damaged.withArray("messages").add(Json.object("role", "user", "content", "And now?"));
        assertThat(tokens.applyAsInt(damaged)).isBetween(560, 800);
        assertThat(node.client()
                        .call("POST", "/apply-template", damaged)
                        .path("prompt")
                        .asText())
                .contains("[Page 1]\nDates cost 3");
    }

    @Test
    void aModelThatHearsTranscribes() throws Exception {
        Path recording = Files.write(
                cluster.folder.resolve("second.mp3"),
                MediaFixtures.stored("second.mp3").toByteArray());
        assertThat(OfficialClientsTest.openAi(node)
                        .audio()
                        .transcriptions()
                        .create(TranscriptionCreateParams.builder()
                                .model("tiny")
                                .file(recording)
                                .putAdditionalBodyProperty("max_tokens", JsonValue.from(3))
                                .build())
                        .asTranscription()
                        .usage()
                        .orElseThrow()
                        .asTokens()
                        .inputTokens())
                .isBetween(750L, 850L);
        Path minute = Files.write(
                cluster.folder.resolve("minute.wav"),
                MediaFixtures.sound(8000, 2, 40 * 8000).toByteArray());
        TranscriptionVerbose inParts = OfficialClientsTest.openAi(node)
                .audio()
                .transcriptions()
                .create(TranscriptionCreateParams.builder()
                        .model("tiny")
                        .file(minute)
                        .language("de")
                        .responseFormat(AudioResponseFormat.VERBOSE_JSON)
                        .putAdditionalBodyProperty("stop", JsonValue.from(" "))
                        .build())
                .asVerbose();
        assertThat(inParts.duration()).isCloseTo(40, within(0.1));
        assertThat(inParts.language()).isEqualTo("german");
        assertThat(chat(request(
                                "tiny",
                                Json.object(
                                        "type",
                                        "input_audio",
                                        "input_audio",
                                        Json.object("data", base64(MediaFixtures.stored("browser.webm"))))))
                        .at("/usage/prompt_tokens")
                        .asInt())
                .isBetween(750, 850);
        assertThat(chat(request(
                                "tiny",
                                Json.object(
                                        "type",
                                        "input_audio",
                                        "input_audio",
                                        Json.object(
                                                "format",
                                                "mp3",
                                                "data",
                                                base64(MediaFixtures.sound(48_000, 2, 9000))))))
                        .at("/usage/prompt_tokens")
                        .asInt())
                .isBetween(750, 850);
    }

    @Test
    void aRunnerKeepsNoCopyOfAFileForEachChoiceOrRequest() throws Exception {
        node.place("gemma312", "Pipeline", 1);
        ByteString picture = MediaFixtures.picture(64, 64, 3);
        // What the choices and the compilers take by themselves is not the file's.
        chat(request("gemma312", part(picture)).put("n", 64));
        Path status = Path.of(
                "/proc",
                ""
                        + cluster.nodes.stream()
                                .flatMap(each -> each.runners().stream())
                                .max(Comparator.comparingLong(ProcessHandle::pid))
                                .orElseThrow()
                                .pid(),
                "status");
        assumeTrue(Files.exists(status), "only Linux tells a process's peak memory");
        Callable<Long> peakMebibytes =
                () -> Long.parseLong(Files.readString(status).replaceFirst("(?s).*VmHWM:\\s*(\\d+).*", "$1")) >> 10;
        long before = peakMebibytes.call();

        JsonNode answer = chat(request("gemma312", part(picture.concat(ByteString.copyFrom(new byte[10 << 20]))))
                .put("n", 64));

        for (int more = 1; more <= 12; more++) {
            chat(request("gemma312", part(picture.concat(ByteString.copyFrom(new byte[(10 << 20) + more])))));
        }

        assertThat(answer.path("choices")).hasSize(64);
        assertThat(peakMebibytes.call() - before).isLessThan(80);
    }

    private static List<String> suggestedDrafts(String query) {
        return node.client()
                .get("/instance/previews?model_id=" + query)
                .path("previews")
                .valueStream()
                .filter(preview -> preview.hasNonNull("suggested_draft_model"))
                .map(preview -> "%s on %s: %s"
                        .formatted(
                                preview.path("sharding").asText(),
                                preview.path("node_count"),
                                preview.path("suggested_draft_model").asText()))
                .toList();
    }
}
