package dev.caravan.deploy.cluster;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.junit.jupiter.api.Assumptions.assumeTrue;

import dev.caravan.api.http.Json;
import dev.caravan.worker.media.RandomProjector;
import dev.caravan.worker.proof.TinyModels;
import java.nio.file.Files;
import org.junit.jupiter.api.Order;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.extension.ExtendWith;

/** The dashboard in headless Chromium, against two real nodes. Its screenshots are left in target/screenshots. */
@Timeout(360)
@ExtendWith(Turns.class)
@Order(4)
class DashboardTest {
    @Test
    void placesChatsBranchesAndSeesANodeLeave() throws Exception {
        String chromium = Namespaces.shell("command -v chromium chromium-browser google-chrome || true")
                .lines()
                .findFirst()
                .orElse("");
        assumeTrue(!chromium.isEmpty(), "Chromium is not on the PATH");
        try (TestCluster cluster = new TestCluster("dashboard").link(TestCluster.demoModel())) {
            Files.move(
                    TinyModels.write(cluster.folder, "llama", 2),
                    cluster.models().resolve("eye.gguf"));
            RandomProjector.gemma3(cluster.models().resolve("mmproj-eye.gguf"));
            cluster.start(
                    1,
                    "--api-key",
                    "dummy",
                    "--memory",
                    "2G",
                    "--mcp-config",
                    LabServer.config(cluster.folder, Json.object()).toString());
            cluster.start(1, "--api-key", "dummy", "--memory", "2G");
            Process browser = new ProcessBuilder(
                            "node",
                            System.getProperty("caravan.root") + "/api/src/main/dashboard/test/browser.mjs",
                            chromium,
                            cluster.node(0).url(),
                            "dummy",
                            TestCluster.DEMO,
                            Long.toString(cluster.node(1).process().pid()),
                            "target/screenshots",
                            "eye",
                            System.getProperty("caravan.root") + "/worker/src/fixtures/media/plain.png")
                    .redirectErrorStream(true)
                    .start();
            String output = new String(browser.getInputStream().readAllBytes(), UTF_8);
            assertThat(browser.waitFor()).as(output).isZero();
        }
    }
}
