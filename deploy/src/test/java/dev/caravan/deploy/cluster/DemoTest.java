package dev.caravan.deploy.cluster;

import static org.assertj.core.api.Assertions.assertThat;

import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Map;
import java.util.Optional;
import org.junit.jupiter.api.Order;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.extension.ExtendWith;
import org.junit.jupiter.api.io.TempDir;

/** The demo, and the command line's own mistakes. */
@Timeout(180)
@ExtendWith(Turns.class)
@Order(7)
class DemoTest {
    @TempDir
    Path home;

    private String run(int exitCode, String... arguments) throws Exception {
        return Cli.run(exitCode, home, Map.of(), arguments);
    }

    /** With a C compiler, that is under the stand-in for Metal's destructor. */
    @Test
    void nodesFindEachOtherWithNoFlagsAndShareTheLayers() throws Exception {
        Optional<StandIn> standIn =
                StandIn.isAvailable() ? Optional.of(StandIn.of("metal_destructor", home)) : Optional.empty();
        assertThat(Cli.run(
                        0,
                        home,
                        standIn.map(StandIn::environment).orElse(Map.of()),
                        "demo",
                        "--once",
                        "--prompt",
                        "What is the capital of France, and what is it known for?",
                        "--model",
                        TestCluster.demoModel().toString()))
                .contains("node-1  layers", "node-2  layers", "Paris");
        standIn.ifPresent(destructor -> assertThat(destructor.witness()).doesNotExist());
    }

    @Test
    void mistakesAreNamed() throws Exception {
        Path config = Files.writeString(home.resolve("my.conf"), "\uFEFF# Mine\r\nModels_Dir = x\r\napi-prot = 1\r\n");
        assertThat(run(1, "start", "--config", config.toString())).contains("line 3", "Did you mean 'api-port'?");
        assertThat(run(1, "demo", "--model", config.toString())).contains("my.conf is not a GGUF file");
        assertThat(run(2, "start", "--memory", "lots")).contains("'lots' is not a size");
    }
}
