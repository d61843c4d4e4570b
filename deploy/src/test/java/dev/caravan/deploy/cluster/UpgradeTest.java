package dev.caravan.deploy.cluster;

import static org.assertj.core.api.Assertions.assertThat;

import com.fasterxml.jackson.databind.JsonNode;
import dev.caravan.api.http.Json;
import dev.caravan.bench.model.ModelShape;
import dev.caravan.deploy.client.InstanceView;
import dev.caravan.deploy.client.NodeClient;
import dev.caravan.deploy.node.Home;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.HexFormat;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.extension.ExtendWith;

/** What users stored with each release opens whole. */
@Timeout(180)
@ExtendWith(Turns.class)
class UpgradeTest {
    private static final String API_KEY = "dummy-api-key-of-version-1";

    /** The home was written by release 61cd5cc. Its event log is kept as hex, and its model is made again from a seed. */
    @Test
    void aHomeOfVersionOneOpensWholeAndAgainAfterItIsRewritten() throws Exception {
        try (TestCluster cluster = new TestCluster("upgrade")) {
            Path home = Files.createDirectory(cluster.folder.resolve("n0"));
            Path released = Path.of("src/test/resources/home-v1");
            for (String name : List.of("node.properties", "secrets.properties", "caravan.conf")) {
                Files.copy(released.resolve(name), home.resolve(name));
            }
            Files.write(
                    home.resolve("events.log"),
                    HexFormat.of()
                            .parseHex(Files.readString(released.resolve("events.hex"))
                                    .replaceAll("\\s", "")));
            ModelShape.TINY.model().write(cluster.models().resolve("tiny.gguf"), 1);
            JsonNode instance =
                    InstanceView.untagged(Json.objectIn(Files.readString(released.resolve("instance.json"))));

            TestNode node = cluster.start(1).node(0);
            for (int start = 0; start < 2; start++) {
                NodeClient client = new NodeClient(node.url(), API_KEY);
                assertThat(client.call(
                                        "POST",
                                        "/v1/completions",
                                        Json.object(
                                                "model", "little", "prompt", "a", "max_tokens", 3, "ignore_eos", true))
                                .at("/usage/completion_tokens")
                                .asInt())
                        .isEqualTo(3);
                JsonNode now = InstanceView.untagged(
                        client.get("/instance/" + instance.get("instanceId").asText()));
                instance.withObjectProperty("options").put("draftModel", "").put("projector", "");
                instance.forEachEntry(
                        (field, value) -> assertThat(now.get(field)).as(field).isEqualTo(value));
                assertThat(client.get("/instance")).hasSize(1);
                assertThat(Files.readString(released.resolve("node.properties")))
                        .contains("id=" + client.get("/node_id").asText());
                assertThat(client.get("/models/settings/tiny").toString()).contains("little", "\"top_p\":0.5");
                assertThat(client.get("/state")
                                .findValue("usableMemory")
                                .get("inBytes")
                                .asLong())
                        .isEqualTo(2L << 30);
                assertThat(node.send("GET", "/state", new byte[0]).statusCode()).isEqualTo(401);
                assertThat(Home.secret(home, "cluster-key")).contains("dummy-cluster-key-of-version-1");

                node.kill();
                if (start == 0) {
                    node.launch();
                }
            }
        }
    }
}
