package dev.caravan.deploy.cluster;

import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;
import static org.junit.jupiter.api.Assumptions.assumeTrue;

import dev.caravan.bench.model.ModelShape;
import dev.caravan.deploy.client.InstanceView;
import dev.caravan.deploy.client.NodeWarnings;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import org.junit.jupiter.api.Order;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.extension.ExtendWith;

/** Files that change or clash, and disks that are full, with real nodes. */
@Timeout(300)
@ExtendWith(Turns.class)
@Order(6)
class FilesAndDisksTest {
    private static String answer(TestNode node) {
        return node.post(
                        "/v1/completions",
                        "model",
                        "tiny",
                        "prompt",
                        "a b c",
                        "max_tokens",
                        12,
                        "temperature",
                        0,
                        "ignore_eos",
                        true)
                .at("/choices/0/text")
                .asText();
    }

    @Test
    void aSplitInstanceMovesToNewWeightsUnderTheOldName() throws Exception {
        try (TestCluster cluster = new TestCluster("weights")) {
            Path file = ModelShape.TINY.model().write(cluster.models().resolve("tiny.gguf"), 1);
            TestNode node = cluster.start(2).node(0);
            cluster.awaitMembers(cluster.nodes);
            InstanceView instance = node.place("tiny", "Pipeline", 2);
            String old = answer(node);

            cluster.close();
            ModelShape.TINY.model().write(file, 2);
            for (TestNode restarted : cluster.nodes) {
                restarted.launch();
            }
            cluster.awaitMembers(cluster.nodes);
            String moved = await().atMost(Duration.ofSeconds(90))
                    .ignoreExceptions()
                    .until(() -> answer(node), text -> !text.equals(old));
            assertThat(InstanceView.allIn(node.client().get("/state")))
                    .singleElement()
                    .matches(view ->
                            view.id().equals(instance.id()) && view.parts().size() == 2);

            node.remove(instance);
            node.place("tiny", "Pipeline", 1);
            assertThat(answer(node)).isEqualTo(moved);
        }
    }

    @Test
    void twoFilesWithOneNameAreReportedAndAnInstanceKeepsToItsOwn() throws Exception {
        try (TestCluster cluster = new TestCluster("clash")) {
            ModelShape.TINY.model().write(cluster.models().resolve("tiny.gguf"), 1);
            Path others = Files.createDirectory(cluster.folder.resolve("others"));
            ModelShape.TINY.model().write(others.resolve("tiny.gguf"), 2);
            TestNode first = cluster.start(1).node(0);
            first.place("tiny", "Pipeline", 1);
            String own = answer(first);
            TestNode second =
                    cluster.start(1, "--models-dir", others.toString()).node(1);

            await().atMost(Duration.ofSeconds(60))
                    .until(() -> NodeWarnings.in(first.client().get("/state"))
                            .toString()
                            .contains("n1: This node's tiny is not used, since a different file has that name on n0"));
            first.kill();
            await().atMost(Duration.ofSeconds(60))
                    .until(() ->
                            second.client().get("/instance").toString().contains("No node that is up has the file"));
            first.launch().url();
            assertThat(await().atMost(Duration.ofSeconds(60)).ignoreExceptions().until(() -> answer(second), _ -> true))
                    .isEqualTo(own);
        }
    }

    @Test
    void aNodeRestartsOnAFullDiskServesAndSaysWhatItCouldNotWrite() throws Exception {
        try (TestCluster cluster = new TestCluster("full")) {
            Path home = Files.createDirectory(cluster.folder.resolve("n0"));
            assumeTrue(
                    Namespaces.succeeds("mount -t tmpfs -o size=4m caravan " + home),
                    "Mounting a small disk needs root on Linux");
            try {
                ModelShape.TINY.model().write(cluster.models().resolve("tiny.gguf"), 1);
                TestNode node = cluster.start(1).node(0);
                node.place("tiny", "Pipeline", 1);
                String before = answer(node);
                node.kill();
                Path output = Files.move(home.resolve("output.log"), cluster.folder.resolve("output.log"));
                Files.createSymbolicLink(home.resolve("output.log"), output);
                Namespaces.succeeds("cat /dev/zero > " + home.resolve("filler"));

                node.launch().url();
                assertThat(answer(node)).isEqualTo(before);
                await().atMost(Duration.ofSeconds(30))
                        .until(() -> NodeWarnings.in(node.client().get("/state"))
                                .toString()
                                .contains(home.resolve("events.log") + " cannot be written (No space left"));

                Files.delete(home.resolve("filler"));
                await().atMost(Duration.ofSeconds(30))
                        .until(() ->
                                NodeWarnings.in(node.client().get("/state")).isEmpty());
            } finally {
                cluster.close();
                Namespaces.shell("umount -l " + home);
            }
        }
    }
}
