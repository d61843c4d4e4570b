package dev.caravan.deploy.cluster;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;
import static org.junit.jupiter.api.Assumptions.assumeTrue;

import com.fasterxml.jackson.databind.JsonNode;
import dev.caravan.api.http.Json;
import dev.caravan.deploy.client.InstanceView;
import java.io.IOException;
import java.time.Duration;
import java.util.List;
import java.util.function.Predicate;
import java.util.stream.IntStream;
import java.util.stream.Stream;

/** Nodes with TLS, one on each host of a set of namespaces, and a client beside each. */
final class Lan implements AutoCloseable {
    private static final String API_KEY = "dummy";

    final Namespaces network;
    final TestCluster cluster;

    Lan(int hosts, int networks) throws IOException {
        assumeTrue(Namespaces.available(), "network namespaces need root, iproute2, tcpdump and curl");
        network = new Namespaces(hosts, networks);
        cluster = new TestCluster("lan").link(TestCluster.demoModel());
    }

    void start(int count) throws IOException {
        for (int host = 0; host < count; host++) {
            TestNode node =
                    cluster.launchIn(network, "--cluster-key", "a-dummy-cluster-key-for-tests", "--api-key", API_KEY);
            if (host == 0) {
                node.url();
            }
        }
        cluster.nodes.forEach(TestNode::url);
        awaitMembers(count, IntStream.range(0, count).toArray());
    }

    JsonNode state(int host) {
        return get(host, "/state");
    }

    JsonNode get(int host, String path) {
        return Json.objectIn(network.curl(host, API_KEY, "'" + path + "'"));
    }

    JsonNode post(int host, String path, Object... fields) {
        return Json.objectIn(network.curl(host, API_KEY, "%s -d '%s'".formatted(path, Json.object(fields))));
    }

    /** Places the demo model on two of those nodes. */
    InstanceView place(String sharding, String... among) {
        assertThat(post(
                                0,
                                "/place_instance",
                                "model_id",
                                TestCluster.DEMO,
                                "sharding",
                                sharding,
                                "min_nodes",
                                2,
                                "context_length",
                                1024,
                                "node_ids",
                                List.of(among))
                        .has("instance_id"))
                .isTrue();
        return awaitReady(0, _ -> true);
    }

    InstanceView instance(int host) {
        return InstanceView.allIn(state(host)).getFirst();
    }

    InstanceView awaitReady(int host, Predicate<InstanceView> wanted) {
        return await().atMost(Duration.ofMinutes(2))
                .pollInterval(Duration.ofMillis(500))
                .until(() -> instance(host), view -> view.isReady() && wanted.test(view));
    }

    void awaitMembers(int count, int... hosts) {
        await().atMost(Duration.ofSeconds(90))
                .pollInterval(Duration.ofMillis(500))
                .until(() -> IntStream.of(hosts)
                        .allMatch(host -> state(host).at("/topology/nodes").size() == count));
    }

    /** The addresses at which one host reaches another, the fastest first. */
    List<String> paths(int from, int to) {
        return state(from)
                .at("/topology/connections")
                .path(idOf(from))
                .path(idOf(to))
                .findValuesAsText("address");
    }

    void answerSurvives(String what, int host, Counting.Mishap mishap) throws IOException {
        Process curl = new ProcessBuilder(Stream.concat(
                                network.commandPrefix(host).stream(),
                                Stream.of(
                                        "curl",
                                        "-sN",
                                        "--noproxy",
                                        "*",
                                        "-m",
                                        "120",
                                        "-H",
                                        "x-api-key: " + API_KEY,
                                        "http://127.0.0.1:52415/v1/completions",
                                        "-d",
                                        Counting.request().toString()))
                        .toList())
                .start();
        Counting counting = new Counting(mishap);
        curl.inputReader(UTF_8)
                .lines()
                .filter(line -> line.contains("{"))
                .filter(line -> !line.startsWith(":"))
                .forEach(line -> counting.take(Json.objectIn(line.substring(line.indexOf('{')))));
        counting.check(what);
    }

    List<Long> runners(int... hosts) {
        return IntStream.of(hosts)
                .boxed()
                .flatMap(host -> cluster.node(host).runners().stream())
                .map(ProcessHandle::pid)
                .toList();
    }

    private String idOf(int host) {
        return network.curl(host, API_KEY, "/node_id").replace("\"", "");
    }

    @Override
    public void close() {
        cluster.close();
        network.close();
    }
}
