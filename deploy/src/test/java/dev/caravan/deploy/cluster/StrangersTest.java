package dev.caravan.deploy.cluster;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;
import static org.junit.jupiter.api.Assumptions.assumeTrue;

import com.fasterxml.jackson.databind.JsonNode;
import dev.caravan.api.http.Json;
import dev.caravan.bench.model.ModelShape;
import dev.caravan.deploy.node.Home;
import java.io.IOException;
import java.net.InetAddress;
import java.net.Socket;
import java.net.URI;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.attribute.PosixFilePermissions;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.function.Function;
import org.junit.jupiter.api.Order;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.extension.ExtendWith;

/** Who is kept out: of the API on loopback, and of a cluster on a network of namespaces that this test makes. */
@Timeout(300)
@ExtendWith(Turns.class)
@Order(6)
class StrangersTest {
    private static final String SECRET = "zebra-crossing";
    private static final String KEY = "a-dummy-cluster-key-for-tests";
    private static final byte[] NOTHING = new byte[0];

    @Test
    void keysOriginsAndTheRateLimitGuardTheApi() throws Exception {
        try (TestCluster cluster = new TestCluster("keys")) {
            ModelShape.TINY.model().write(cluster.models().resolve("tiny.gguf"), 1);
            Path keyFile = Files.writeString(
                    cluster.folder.resolve("key"), "\uFEFFdummy-admin\r\n", StandardCharsets.UTF_16LE);
            TestNode node = cluster.start(
                            1,
                            "--api-key-file",
                            keyFile.toString(),
                            "--inference-key",
                            "dummy-guest",
                            "--allow-origin",
                            "http://friend.test",
                            "--rate-limit",
                            "3")
                    .node(0);
            assertThat(node.send("GET", "/health", NOTHING).statusCode()).isEqualTo(200);
            assertThat(node.send("GET", "/state", NOTHING).statusCode()).isEqualTo(401);
            assertThat(node.send("/v1/messages", "{}", "x-api-key", "wrong").body())
                    .contains("authentication_error");
            assertThat(node.send(
                                    "GET",
                                    "/state",
                                    NOTHING,
                                    "Authorization",
                                    "bearer dummy-admin",
                                    "Origin",
                                    "http://stranger.test")
                            .statusCode())
                    .isEqualTo(403);
            assertThat(node.send(
                                    "GET",
                                    "/state",
                                    NOTHING,
                                    "Authorization",
                                    "bearer dummy-admin",
                                    "Origin",
                                    "http://friend.test")
                            .headers()
                            .firstValue("Access-Control-Allow-Origin"))
                    .contains("http://friend.test");
            assertThat(node.send("/place_instance", "{'model_id': 'tiny'}", "x-api-key", "dummy-guest")
                            .statusCode())
                    .isEqualTo(403);
            assertThat(node.send("/v1/completions", "{'model': 'tiny', 'prompt': 'a'}", "x-api-key", "dummy-guest")
                            .body())
                    .contains("cannot place it");
            List<Optional<String>> waits = new ArrayList<>();
            for (int i = 0; i < 5; i++) {
                waits.add(node.send("GET", "/v1/models", NOTHING, "x-api-key", "dummy-guest")
                        .headers()
                        .firstValue("Retry-After"));
            }
            assertThat(waits.getFirst()).isEmpty();
            assertThat(waits.getLast()).isPresent();
            assertThat(node.output()).doesNotContain("dummy-");
            assertThat(PosixFilePermissions.toString(
                            Files.getPosixFilePermissions(node.home.resolve("secrets.properties"))))
                    .isEqualTo("rw-------");
        }
    }

    @Test
    void aKeylessNodeAnswersOnlyAsLocalhost() throws IOException {
        try (Socket socket = new Socket(
                InetAddress.getLoopbackAddress(),
                URI.create(DemoCluster.master().url()).getPort())) {
            socket.getOutputStream()
                    .write("GET /state HTTP/1.1\r\nHost: rebound.test\r\nConnection: close\r\n\r\n".getBytes(UTF_8));
            assertThat(new String(socket.getInputStream().readAllBytes(), UTF_8))
                    .startsWith("HTTP/1.1 403");
        }
    }

    @Test
    void httpsServesFromPemFiles() throws Exception {
        try (TestCluster cluster = new TestCluster("https")) {
            assumeTrue(Namespaces.succeeds("command -v openssl curl"), "openssl or curl is absent");
            Namespaces.shell(
                    "cd %s && openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out cert.pem"
                            .formatted(cluster.folder));
            TestNode node = cluster.start(
                            1, "--tls-cert", cluster.folder + "/cert.pem", "--tls-key", cluster.folder + "/key.pem")
                    .node(0);
            assertThat(Namespaces.shell("curl -s --noproxy '*' --cacert %s/cert.pem %s/health"
                            .formatted(cluster.folder, node.url())))
                    .contains("ok");
        }
    }

    @Test
    void machinesFindEachOtherHealAndShowNoPrompt() throws Exception {
        assumeTrue(Namespaces.available(), "network namespaces need root, iproute2, tcpdump and curl");
        try (Namespaces network = new Namespaces(3);
                TestCluster cluster = new TestCluster("lan")) {
            ModelShape.TINY.model().write(cluster.models().resolve("tiny.gguf"), 1);
            TestNode first = cluster.launchIn(network, "--cluster-key", KEY);
            first.url();
            TestNode second = cluster.launchIn(network, "--cluster-key", KEY);
            TestNode stranger = cluster.launchIn(network, "--cluster-key", KEY + "-not", "--peer", network.address(0));
            assertThat(stranger.process().waitFor()).isOne();
            assertThat(stranger.output()).contains("has another cluster key");
            second.url();
            String apiKey = Home.secret(first.home, "api-key").orElseThrow();
            Function<Integer, JsonNode> state = host -> Json.objectIn(network.curl(host, apiKey, "/state"));
            await().atMost(Duration.ofSeconds(60))
                    .until(() -> state.apply(0).at("/topology/nodes").size() == 2);

            Path capture = cluster.folder.resolve("capture");
            Process listener = network.capture(capture);
            String doomed = Json.objectIn(
                            network.curl(0, apiKey, "/place_instance -d '{\"model_id\": \"tiny\", \"min_nodes\": 2}'"))
                    .get("instance_id")
                    .asText();
            for (int host = 0; host < 2; host++) {
                assertThat(network.curl(
                                host,
                                apiKey,
                                "/v1/completions -d '{\"prompt\": \"" + SECRET
                                        + "\", \"max_tokens\": 4, \"ignore_eos\": true}'"))
                        .contains("\"completion_tokens\":4");
            }
            listener.destroy();
            listener.waitFor();
            assertThat(Files.readString(capture, StandardCharsets.ISO_8859_1))
                    .hasSizeGreaterThan(10_000)
                    .doesNotContain(SECRET)
                    .doesNotContain(doomed);

            network.setCable(1, false);
            await().atMost(Duration.ofSeconds(60))
                    .until(() -> state.apply(0).at("/topology/nodes").size() == 1
                            && state.apply(1).at("/topology/nodes").size() == 1);
            assertThat(network.curl(
                            1,
                            apiKey,
                            "/v1/completions -d '{\"prompt\": \"a\", \"max_tokens\": 1, \"ignore_eos\": true}'"))
                    .contains("\"completion_tokens\":1");
            assertThat(network.curl(0, apiKey, "/instance/" + doomed + " -X DELETE"))
                    .contains("deleted");
            String added = Json.objectIn(network.curl(1, apiKey, "/place_instance -d '{\"model_id\": \"tiny\"}'"))
                    .get("instance_id")
                    .asText();
            network.setCable(1, true);
            await().atMost(Duration.ofSeconds(90))
                    .until(() -> state.apply(0).at("/topology/nodes").size() == 2
                            && state.apply(1).at("/topology/nodes").size() == 2);
            for (int host = 0; host < 2; host++) {
                assertThat(state.apply(host).get("instances").fieldNames())
                        .toIterable()
                        .containsExactly(added);
            }
            assertThat(state.apply(0).get("masterNodeId"))
                    .isEqualTo(state.apply(1).get("masterNodeId"));
        }
    }
}
