package dev.caravan.deploy.cluster;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.awaitility.Awaitility.await;
import static org.junit.jupiter.api.Assumptions.assumeTrue;

import com.fasterxml.jackson.databind.JsonNode;
import dev.caravan.api.http.Json;
import dev.caravan.bench.model.ModelShape;
import dev.caravan.deploy.client.NodeClient;
import dev.caravan.deploy.client.Placing;
import dev.caravan.shared.split.ShardKeys;
import dev.caravan.shared.split.ShardPlan;
import dev.caravan.shared.split.SplitRules;
import java.io.File;
import java.io.IOException;
import java.io.InputStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
import java.time.Duration;
import java.util.Locale;
import java.util.Map;
import java.util.Set;
import java.util.stream.Stream;
import org.junit.jupiter.api.Order;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.extension.ExtendWith;
import org.junit.jupiter.api.io.TempDir;

/** A node proves its device, and says what it found. */
@Timeout(400)
@ExtendWith(Turns.class)
@Order(3)
class DeviceTest {
    private static final String KEY = "dummy-key-for-the-report";

    @TempDir
    Path folder;

    /** The class that cuts ranks, but with a key misspelt, so that each takes its logits for the first ones. */
    private Map<String, String> withWrongTensorCuts() throws IOException {
        String name = "dev/caravan/shared/split/TensorCut.class";
        try (InputStream real = ShardPlan.class.getClassLoader().getResourceAsStream(name)) {
            String bytes = new String(real.readAllBytes(), ISO_8859_1);
            assertThat(bytes).contains(ShardKeys.FIRST_LOGIT);
            Files.createDirectories(folder.resolve(name).getParent());
            Files.writeString(
                    folder.resolve(name),
                    bytes.replace(ShardKeys.FIRST_LOGIT, ShardKeys.FIRST_LOGIT.toUpperCase(Locale.ROOT)),
                    ISO_8859_1);
        }
        // The proof's process must not take the sound class from its ahead-of-time cache.
        return Map.of(
                "CLASSPATH",
                folder + File.pathSeparator + Installation.CURRENT.classPath(),
                "_JAVA_OPTIONS",
                "-Dcaravan.aot=");
    }

    @Test
    void aShardingThatIsCutWronglyIsRefusedThereWithTheReasonUntilItIsMended() throws Exception {
        try (TestCluster cluster = new TestCluster("proof")) {
            ModelShape.TINY.model().write(cluster.models().resolve("tiny.gguf"), 1);
            TestNode sound = cluster.start(1).node(0);
            TestNode faulty = cluster.provingAfresh()
                    .withEnvironment(withWrongTensorCuts())
                    .start(1)
                    .node(1);
            cluster.awaitMembers(cluster.nodes);

            String reason = "n1: Tensor splits failed their proof on CPU";
            assertThat(Cli.status(sound)).contains(reason, "gave logits that differ from the whole model's");
            assertThat(sound.client().get("/instance/previews?model_id=tiny").findValuesAsText("error"))
                    .anyMatch(error -> error.contains(reason));
            assertThatThrownBy(() -> sound.place("tiny", "Tensor", 2)).hasMessageContaining(reason);
            assertThat(sound.place("tiny", "Pipeline", 2).parts()).hasSize(2);

            faulty.kill();
            faulty.environment.clear();
            faulty.launch().url();
            cluster.awaitMembers(cluster.nodes);
            assertThat(sound.place("tiny", "Tensor", 2).parts()).hasSize(2);
        }
    }

    @Test
    void aGpuBackEndThatDoesNotLoadIsReportedWithTheLoadersMessage() throws Exception {
        try (Stream<Path> libraries = Files.list(Path.of(System.getProperty("caravan.natives")));
                TestCluster cluster = new TestCluster("backend")) {
            assumeTrue(System.getProperty("os.name").equals("Linux"), "A Mac's own GPU would load");
            for (Path library : libraries
                    .filter(file -> !file.toString().matches(".*(cuda|vulkan)\\.so"))
                    .toList()) {
                Files.copy(library, folder.resolve(library.getFileName()));
            }
            Files.writeString(folder.resolve("libggml-cuda.so"), "not a library");
            TestNode node = cluster.withEnvironment(Map.of("_JAVA_OPTIONS", "-Dcaravan.natives=" + folder))
                    .start(1)
                    .node(0);

            assertThat(Cli.status(node)).contains("libggml-cuda.so did not load", "file too short", "runs on the CPU");
            node.kill();
            assertThat(node.launch().url()).isNotEmpty();
            assertThat(node.output()).as("it is tried again").contains("libggml-cuda.so did not load");
        }
    }

    @Test
    void theReportHasTheSelfTestLinksAndErrorsButNoKeyOrPrompt() throws Exception {
        try (TestCluster cluster = new TestCluster("report")) {
            ModelShape.TINY.model().write(cluster.models().resolve("tiny.gguf"), 1);
            TestNode node =
                    cluster.start(2, "--api-key", KEY, "--memory", "9999G").node(0);
            NodeClient client = new NodeClient(node.url(), KEY);
            await().atMost(Duration.ofSeconds(60))
                    .until(() -> client.get("/state/topology/connections")
                                    .findValues("address")
                                    .size()
                            == 2);
            Placing.placeAndWait(
                    client,
                    Json.object("model_id", "tiny", "chat_template", "zebra {{ messages[0].content }}"),
                    _ -> {});
            client.call("POST", "/v1/completions", Json.object("prompt", "zebra", "max_tokens", 1));
            node.runners().forEach(ProcessHandle::destroyForcibly);
            Files.writeString(
                    Files.createDirectory(node.home.resolve("upstream-keys")).resolve("cloud"),
                    "dummy-of-an-upstream\n");
            Files.writeString(
                    node.home.resolve("errors.log"),
                    "A stray " + KEY + " and dummy-of-an-upstream\n",
                    StandardOpenOption.APPEND);

            Path file = folder.resolve("report.json");
            assertThat(Cli.run(
                            0,
                            folder,
                            Map.of(),
                            "doctor",
                            "--report",
                            file.toString(),
                            "--url",
                            node.url(),
                            "--home",
                            node.home.toString()))
                    .contains(
                            "%1$d of %1$d architectures pass as two stages".formatted(SplitRules.ALL.size()),
                            "pass as two ranks",
                            "Link to n1");
            JsonNode report = Json.objectIn(Files.readString(file));
            assertThat(report.toString()).doesNotContain(KEY, "dummy-of-an-upstream", "zebra");
            assertThat(Set.copyOf(report.get("selfTest").findValuesAsText("architecture")))
                    .hasSameSizeAs(SplitRules.ALL);
            assertThat(report.at("/device/kernels/costs").has("Q6_K")).isTrue();
            assertThat(report.get("links").findValues("roundTripMs")).hasSize(2);
            assertThat(report.get("lastErrors").toString()).contains("--memory asks for");
        }
    }
}
