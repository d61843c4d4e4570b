package dev.caravan.deploy.cluster;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import com.fasterxml.jackson.databind.JsonNode;
import dev.caravan.api.http.Json;
import dev.caravan.bench.model.ModelShape;
import java.io.OutputStream;
import java.nio.charset.StandardCharsets;
import java.nio.file.Path;
import org.junit.jupiter.api.Order;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.extension.ExtendWith;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.api.parallel.ResourceLock;

/** The commands, as processes, against the shared cluster. */
@Timeout(180)
@ExtendWith(Turns.class)
@ResourceLock(DemoCluster.LOCK)
@Order(2)
class CommandsTest {
    @TempDir
    Path home;

    private String run(int exitCode, String input, String... arguments) throws Exception {
        ProcessBuilder builder = TestNode.isolated(TestNode.caravan(arguments), home)
                .redirectErrorStream(exitCode != 0)
                .redirectError(ProcessBuilder.Redirect.DISCARD);
        builder.environment().put("CARAVAN_URL", DemoCluster.follower().url());
        Process process = builder.start();
        try (OutputStream in = process.getOutputStream()) {
            in.write(input.getBytes(StandardCharsets.UTF_16));
        }
        String output = new String(process.getInputStream().readAllBytes(), UTF_8);
        assertThat(process.waitFor()).as(output).isEqualTo(exitCode);
        return output;
    }

    @Test
    void aModelIsPulledPlacedListedAndRemoved() throws Exception {
        ModelShape.TINY.model().write(DemoCluster.master().home.resolveSibling("models/from-cli.gguf"), 2);
        assertThat(run(0, "", "pull", "from-cli")).contains("from-cli");
        assertThat(run(0, "", "place", "m-cli", "--nodes", "2", "--sharding", "tensor", "--context", "256"))
                .contains("heads 0-1 of 4", "Ready");
        assertThat(run(0, "", "ps")).contains("from-cli", "layers 0-14 of 30");
        assertThat(Json.objectIn(run(0, "", "rm", "FROM-CLI", "--json")).get("removed"))
                .hasSize(1);
        assertThat(run(0, "", "models")).contains("from-cli", "Q4_1");
        assertThat(run(0, "", "status")).containsPattern("n0 +master");
    }

    @Test
    void runTakesPipedInput() throws Exception {
        JsonNode answer = Json.objectIn(
                run(0, " word".repeat(100), "run", TestCluster.DEMO, "Count:", "--max-tokens", "2", "--json"));
        assertThat(answer.at("/usage/prompt_tokens").asInt()).isBetween(125, 145);
    }

    @Test
    void faultsHaveExitCodesAndAdvice() throws Exception {
        String closed = "127.0.0.1:" + TestCluster.freePort();
        assertThat(run(3, "", "ps", "--url", closed)).contains("caravan start");
        assertThat(run(1, "", "doctor", "--peer", closed))
                .containsPattern("llama.cpp +ok")
                .contains("2 nodes have found each other", "Nothing answers");
        assertThat(run(0, "", "service", "install", "--", "--lan")).contains(home.toString());
    }
}
