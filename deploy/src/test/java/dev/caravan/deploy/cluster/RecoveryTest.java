package dev.caravan.deploy.cluster;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.awaitility.Awaitility.await;

import com.fasterxml.jackson.databind.node.ObjectNode;
import dev.caravan.deploy.client.InstanceView;
import java.io.IOException;
import java.nio.file.Files;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.concurrent.TimeUnit;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Order;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.extension.ExtendWith;

/** Nodes and runners are lost in mid-answer, and the answer goes on as if they had not been. */
@Timeout(400)
@ExtendWith(Turns.class)
@Order(1)
class RecoveryTest {

    private TestCluster cluster;

    @BeforeEach
    void start() throws IOException {
        cluster = new TestCluster("recovery").link(TestCluster.demoModel());
    }

    @AfterEach
    void stop() {
        cluster.close();
    }

    private static void answerSurvives(String what, TestNode node, Counting.Mishap mishap) {
        Counting counting = new Counting(mishap);
        node.client().stream("POST", "/v1/completions", Counting.request(), chunk -> {
            counting.take(chunk);
            return true;
        });
        counting.check(what);
    }

    private InstanceView placeOn(TestNode node, String sharding, TestNode... holders) {
        ObjectNode union = (ObjectNode) node.client()
                .get("/instance/placement?context_length=1024&model_id=" + TestCluster.DEMO + "&sharding=" + sharding
                        + "&min_nodes=" + holders.length);
        ObjectNode placed = (ObjectNode) union.findValue("shardAssignments");
        ObjectNode runners = placed.putObject("nodeToRunner");
        placed.get("runnerToShard")
                .forEachEntry((runner, shard) ->
                        runners.put(holders[shard.findValue("deviceRank").asInt()].id(), runner));
        node.post("/instance", "instance", union);
        return awaitReady(node);
    }

    private static InstanceView awaitReady(TestNode node) {
        return await().atMost(Duration.ofSeconds(90))
                .until(() -> InstanceView.allIn(node.client().get("/state")).getFirst(), InstanceView::isReady);
    }

    private static long linkingsOf(TestNode node) {
        return node.output()
                .lines()
                .filter(line -> line.contains("waits to be linked again"))
                .count();
    }

    private void restart(TestNode node) throws IOException {
        node.launch();
        cluster.awaitMembers(cluster.nodes.stream()
                .filter(other -> other.process().isAlive())
                .toList());
    }

    @Test
    void anAnswerOutlivesEachKindOfLoss() throws Exception {
        cluster.start(3).awaitMembers(cluster.nodes);
        TestNode master = cluster.node(0);
        TestNode front = cluster.node(1);
        TestNode spare = cluster.node(2);
        String masterId = master.id();

        InstanceView untouched = placeOn(front, "Pipeline", spare, front);
        answerSurvives("killing a master with no shard", front, master::kill);
        cluster.awaitMembers(List.of(front, spare));
        assertThat(awaitReady(front).instance()).isEqualTo(untouched.instance());
        assertThat(front.client().get("/state/masterNodeId").asText()).isNotEqualTo(masterId);
        List<ProcessHandle> survivor = front.runners();
        await().atMost(Duration.ofSeconds(60)).until(() -> spare.output().contains("stands by"));
        answerSurvives(
                "a runner's crash", front, () -> spare.runners().getFirst().destroyForcibly());
        assertThat(spare.output())
                .contains("Process %d stands by"
                        .formatted(spare.runners().getFirst().pid()));
        assertThat(front.runners()).as("the driver outlives its stage").isEqualTo(survivor);
        survivor = spare.runners();
        answerSurvives(
                "the driver's crash", front, () -> front.runners().getFirst().destroyForcibly());
        assertThat(spare.runners()).as("a stage outlives its driver").isEqualTo(survivor);
        restart(master);
        assertThat(master.id()).isEqualTo(masterId);
        front.remove(untouched);

        InstanceView three = placeOn(front, "Pipeline", front, spare, master);
        List<ProcessHandle> children = spare.process().descendants().toList();
        answerSurvives("killing a middle stage", front, spare::kill);
        await().until(() ->
                children.stream().noneMatch(child -> child.info().command().isPresent()));
        assertThat(children).isNotEmpty();
        restart(spare);
        front.remove(three);

        InstanceView slept = placeOn(front, "Pipeline", front, spare);
        answerSurvives("freezing the driver beside a spare", front, () -> spare.signal("STOP"));
        long linkings = linkingsOf(front);
        spare.signal("CONT");
        await().atMost(Duration.ofSeconds(60)).until(() -> spare.runners().isEmpty());
        assertThat(linkingsOf(front))
                .as("the old driver does not take its stage back when it wakes")
                .isEqualTo(linkings);
        cluster.awaitMembers(cluster.nodes);
        front.remove(slept);

        InstanceView two = placeOn(front, "Pipeline", front, spare);
        survivor = front.runners();
        answerSurvives("killing the driver", front, spare::kill);
        assertThat(front.runners()).as("a spare takes just the lost shard").isEqualTo(survivor);
        front.remove(two);

        InstanceView ranks = placeOn(front, "Tensor", front, master);
        survivor = front.runners();
        answerSurvives(
                "a tensor rank's crash",
                front,
                () -> master.runners().getFirst().destroyForcibly());
        assertThat(front.runners())
                .as("a rank outlives another, lost in the middle of a sum")
                .isEqualTo(survivor);
        answerSurvives("killing a tensor rank", front, master::kill);
        restart(master);
        front.remove(ranks);

        InstanceView frozen = placeOn(front, "Pipeline", front, master);
        answerSurvives("freezing the driver", front, () -> master.signal("STOP"));
        front.remove(frozen);
        master.signal("CONT");
        await().atMost(Duration.ofSeconds(60))
                .until(() -> front.client().get("/state/topology/nodes").size() == 2
                        && master.client().get("/instance").isEmpty()
                        && master.runners().isEmpty());
        assertThat(front.client().get("/instance")).isEmpty();
    }

    @Test
    void anInstanceWaitsForRoomAndComesBackAfterEveryNodeIsKilled() throws Exception {
        cluster.start(2, "--memory", "280M").awaitMembers(cluster.nodes);
        TestNode first = cluster.node(0);
        TestNode second = cluster.node(1);
        InstanceView instance = first.place(TestCluster.DEMO, "Pipeline", 1);
        assertThat(instance.parts()).hasSize(2);

        cluster.close();
        first.launch().url();
        restart(second);
        assertThat(awaitReady(second).instance()).isEqualTo(instance.instance());

        List<ProcessHandle> survivor = first.runners();
        assertThatThrownBy(() -> answerSurvives("losing the room", first, second::kill))
                .hasMessageContainingAll("waiting for nodes", "n0 needs", "280.0 MiB free");
        assertThat(List.of(Cli.status(first), Cli.run(0, first.home, Map.of(), "ps", "--url", first.url())))
                .allSatisfy(output -> assertThat(output)
                        .containsPattern("n1 has been away for \\d+ s. It held a part of " + TestCluster.DEMO));
        restart(second);
        awaitReady(first);
        assertThat(first.runners()).as("it kept its weights while it waited").isEqualTo(survivor);
        answerSurvives(
                "SIGTERM to the node that took the request",
                second,
                () -> second.process().destroy());
        assertThat(second.process().waitFor(60, TimeUnit.SECONDS)).isTrue();
    }

    @Test
    void aCopiedHomeIsRefusedByName() throws Exception {
        cluster.start(1);
        Files.copy(
                cluster.node(0).home.resolve("node.properties"),
                Files.createDirectories(cluster.folder.resolve("n1")).resolve("node.properties"));
        TestNode copy = cluster.launch();
        assertThat(copy.process().waitFor()).isOne();
        assertThat(copy.output()).contains("n1 has the same node id as n0");
    }
}
