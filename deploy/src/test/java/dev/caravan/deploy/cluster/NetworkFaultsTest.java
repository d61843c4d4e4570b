package dev.caravan.deploy.cluster;

import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import com.fasterxml.jackson.databind.node.ObjectNode;
import dev.caravan.deploy.client.InstanceView;
import java.time.Duration;
import java.util.List;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Order;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.extension.ExtendWith;

/** Whole clusters with TLS, whose machines freeze, lose cables and change addresses in mid-answer. */
@Timeout(600)
@ExtendWith(Turns.class)
@Order(1)
class NetworkFaultsTest {
    @Test
    void aNodeWithNoShardDisturbsNothingAndOneWithAShardGetsItBack() throws Exception {
        try (Lan lan = new Lan(3, 1)) {
            lan.start(3);
            InstanceView placed = lan.place("Pipeline", "n1", "n2");
            List<Long> runners = lan.runners(1, 2);

            lan.answerSurvives(
                    "freezing a master with no shard",
                    1,
                    () -> lan.cluster.node(0).signal("STOP"));
            lan.awaitMembers(2, 1, 2);
            lan.answerSurvives("nothing, beside a frozen node", 2, () -> {});
            lan.cluster.node(0).signal("CONT");
            lan.awaitMembers(3, 0, 1, 2);

            lan.network.setCable(0, false);
            lan.awaitMembers(1, 0);
            assertThat(lan.instance(0).parts())
                    .as("it is not placed outside its nodes")
                    .isEmpty();
            lan.answerSurvives("plugging in a node with no shard", 1, () -> lan.network.setCable(0, true));
            lan.awaitMembers(3, 0, 1, 2);
            assertThat(lan.awaitReady(0, _ -> true).instance()).isEqualTo(placed.instance());
            assertThat(lan.runners(0, 1, 2)).isEqualTo(runners);

            lan.answerSurvives("pulling a shard's only cable", 0, () -> lan.network.setCable(2, false));
            assertThat(lan.instance(0).parts())
                    .extracting(InstanceView.Part::node)
                    .containsExactly("n1");
            lan.network.changeAddress(2, 0, "10.77.0.99");
            lan.network.setCable(2, true);
            lan.awaitMembers(3, 0, 1, 2);
            assertThat(lan.awaitReady(0, view -> view.parts().size() == 2).parts())
                    .isEqualTo(placed.parts());
            assertThat(lan.paths(1, 2)).containsExactly("10.77.0.99");
            lan.answerSurvives("nothing, at the new address", 0, () -> {});
        }
    }

    @Test
    void runnersTakeACableThatComesLaterAndOutliveEitherNetwork() throws Exception {
        try (Lan lan = new Lan(3, 2)) {
            for (int host = 0; host < 3; host++) {
                lan.network.removeAddresses(host, 1);
                Namespaces.shell(String.join(" ", lan.network.commandPrefix(host))
                        + " tc qdisc add dev eth0 root tbf rate 50mbit burst 32kb latency 200ms");
            }
            lan.start(3);
            lan.place("Tensor", "n1", "n2");
            List<Long> runners = lan.runners(1, 2);

            // Answers follow each other without a pause, and one of them is under way when the links move.
            IntStream.range(0, 3).forEach(host -> lan.network.addAddress(host, 1, lan.network.address(host, 1)));
            await().atMost(Duration.ofSeconds(90))
                    .pollInSameThread()
                    .pollInterval(Duration.ofMillis(1))
                    .untilAsserted(() -> {
                        long before = lan.network.bytesSent(1, 1);
                        lan.answerSurvives("nothing, as a cable comes", 0, () -> {});
                        assertThat(lan.network.bytesSent(1, 1) - before).isGreaterThan(10_000_000);
                    });
            assertThat(lan.cluster.node(1).output() + lan.cluster.node(2).output())
                    .contains("is faster")
                    .doesNotContain("waits to be linked again");

            lan.answerSurvives(
                    "pulling the fast network's cables",
                    0,
                    () -> IntStream.range(0, 3).forEach(host -> lan.network.setCable(host, 1, false)));
            IntStream.range(0, 3).forEach(host -> lan.network.setCable(host, 1, true));
            await().atMost(Duration.ofSeconds(60))
                    .until(() -> lan.paths(1, 2).size() == 2 && lan.paths(0, 1).size() == 2);
            lan.answerSurvives(
                    "taking the slow network down",
                    0,
                    () -> IntStream.range(0, 3).forEach(host -> lan.network.setLink(host, 0, false)));
            assertThat(lan.runners(0, 1, 2)).isEqualTo(runners);
        }
    }

    @Test
    void twoThatLoseEachOtherArePlannedAround() throws Exception {
        try (Lan lan = new Lan(3, 1)) {
            lan.start(3);
            ObjectNode planned = (ObjectNode) lan.get(
                    0,
                    "/instance/placement?context_length=1024&min_nodes=2&node_ids=n1&node_ids=n2&model_id="
                            + TestCluster.DEMO);
            ((ObjectNode) InstanceView.untagged(planned)).remove("nodeIds");
            lan.post(0, "/instance", "instance", planned);
            lan.awaitReady(0, _ -> true);
            List<Long> runners = lan.runners(1, 2);

            lan.answerSurvives("cutting two stages off from each other", 0, () -> lan.network.setCut(1, 2, true));
            assertThat(lan.instance(0).parts())
                    .extracting(InstanceView.Part::node)
                    .contains("n0")
                    .hasSize(2);
            assertThat(lan.runners(1, 2)).containsAnyElementsOf(runners);
            assertThat(lan.state(0).at("/topology/nodes")).hasSize(3);
            assertThat(lan.post(0, "/place_instance", "model_id", TestCluster.DEMO, "min_nodes", 3)
                            .toString())
                    .containsPattern("n[12] and n[12] cannot reach each other");
        }
    }
}
