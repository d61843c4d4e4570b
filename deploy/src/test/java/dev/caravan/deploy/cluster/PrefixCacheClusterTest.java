package dev.caravan.deploy.cluster;

import static org.assertj.core.api.Assertions.assertThat;

import com.fasterxml.jackson.databind.JsonNode;
import dev.caravan.api.http.Json;
import dev.caravan.deploy.client.NodeClient;
import dev.caravan.deploy.client.Placing;
import dev.caravan.worker.proof.TinyModels;
import java.net.http.HttpResponse;
import java.nio.file.Files;
import java.util.ArrayList;
import java.util.List;
import org.junit.jupiter.api.Order;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.extension.ExtendWith;

/** Chats with a hybrid model on a node with default options, but for its two keys. */
@Timeout(300)
@ExtendWith(Turns.class)
@Order(7)
class PrefixCacheClusterTest {
    private static final String OWNER = "dummy-owner";
    private static final String GUEST = "dummy-guest";
    private static final String SYSTEM = "{'role': 'system', 'content': '" + "a b c ".repeat(100) + "'}";

    private TestNode node;

    private JsonNode statistics(String key, String path, String fields) throws Exception {
        HttpResponse<String> response =
                node.send(path, "{'model': 'hybrid', 'stream': false, " + fields + "}", "x-api-key", key);
        assertThat(response.statusCode()).as(response.body()).isEqualTo(200);
        return Json.objectIn(response.body()).path("generation_stats");
    }

    private JsonNode chat(String key, String messages, String more) throws Exception {
        return statistics(
                key, "/v1/chat/completions", "'max_tokens': 2, 'messages': [" + SYSTEM + ", " + messages + "]" + more);
    }

    private static String question(int number) {
        return "{'role': 'user', 'content': '" + (char) ('d' + number) + " x y".repeat(30) + "'}";
    }

    private static int cached(JsonNode statistics) {
        return statistics.path("cached_tokens").asInt(-1);
    }

    @Test
    void conversationsStayCachedAndAreSharedOnlyWithinAKeyAndASalt() throws Exception {
        try (TestCluster cluster = new TestCluster("prefixes")) {
            Files.move(
                    TinyModels.write(cluster.folder, "qwen35", 4),
                    cluster.models().resolve("hybrid.gguf"));
            node = cluster.start(1, "--api-key", OWNER, "--inference-key", GUEST)
                    .node(0);
            Placing.placeAndWait(
                    new NodeClient(node.url(), OWNER),
                    Json.object("model_id", "hybrid", "context_length", 1024),
                    _ -> {});

            List<JsonNode> first = new ArrayList<>();
            for (int i = 0; i < 12; i++) {
                first.add(chat(OWNER, question(i), ""));
            }
            JsonNode departure = first.getLast().path("prefix_cache_departure");
            assertThat(departure.path("text").asText()).startsWith("o x y");
            assertThat(first.subList(1, 12))
                    .allMatch(other -> cached(other) == departure.path("token").asInt());
            for (int i = 0; i < 12; i++) {
                JsonNode next =
                        chat(OWNER, question(i) + ", {'role': 'assistant', 'content': 'So'}, " + question(0), "");
                assertThat(cached(next))
                        .isGreaterThanOrEqualTo(
                                first.get(i).path("prompt_tokens").asInt() - 12);
            }

            for (JsonNode stranger : List.of(
                    chat(GUEST, question(0), ""),
                    chat(OWNER, question(0), ", 'cache_salt': 'one'"),
                    chat(GUEST, question(0), ", 'cache_salt': 'one'"))) {
                assertThat(cached(stranger)).isZero();
                assertThat(stranger.path("prefix_cache_departure").isNull()).isTrue();
            }
            String salted =
                    "'cache_salt': 'one', 'max_tokens': 1, 'max_output_tokens': 1, 'options': {'num_predict': 1}, '%s': ["
                            + SYSTEM + ", " + question(0) + "]";
            for (String route : List.of("/v1/messages messages", "/v1/responses input", "/api/chat messages")) {
                String[] pathAndField = route.split(" ", -1);
                assertThat(cached(statistics(GUEST, pathAndField[0], salted.formatted(pathAndField[1]))))
                        .as(route)
                        .isGreaterThan(departure.path("token").asInt());
                assertThat(cached(statistics(
                                GUEST,
                                pathAndField[0],
                                salted.formatted(pathAndField[1]).replace("one", route))))
                        .as(route)
                        .isZero();
            }
        }
    }
}
