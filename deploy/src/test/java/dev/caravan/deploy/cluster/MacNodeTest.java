package dev.caravan.deploy.cluster;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;
import static org.junit.jupiter.api.Assumptions.assumeTrue;

import dev.caravan.bench.model.ModelShape;
import dev.caravan.deploy.client.InstanceView;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.HashMap;
import java.util.Map;
import java.util.stream.Stream;
import org.junit.jupiter.api.Order;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.extension.ExtendWith;
import org.junit.jupiter.api.io.TempDir;

/** A whole node that takes itself to be on a Mac, with stand-ins for the Mac's commands. */
@Timeout(240)
@ExtendWith(Turns.class)
@Order(7)
class MacNodeTest {
    @TempDir
    Path commands;

    private Map<String, String> onAMac() throws IOException {
        standIn("caffeinate", "echo $$ >> \"$HOME/caffeinate\"; exec sleep 240");
        standIn("uname", "echo Darwin");
        return Map.of("PATH", commands + ":" + System.getenv("PATH"), "JAVA_TOOL_OPTIONS", "-Dcaravan.os=Mac");
    }

    private void standIn(String command, String script) throws IOException {
        assertThat(Files.writeString(commands.resolve(command), "#!/bin/sh\n" + script + "\n")
                        .toFile()
                        .setExecutable(true))
                .isTrue();
    }

    @Test
    void itStaysAwakeJustWhileItHoldsAShardAndAsksNoNameServer() throws Exception {
        try (TestCluster cluster = new TestCluster("mac")) {
            ModelShape.TINY.model().write(cluster.models().resolve("tiny.gguf"), 1);
            StandIn resolver = StandIn.of("absent_name_server", commands);
            Map<String, String> environment = new HashMap<>(onAMac());
            environment.putAll(resolver.environment());
            cluster.withEnvironment(environment);
            TestNode awake = cluster.start(1).node(0);
            TestNode drowsy = cluster.start(1, "--allow-sleep").node(1);
            cluster.awaitMembers(cluster.nodes);
            assertThat(awake.home.resolve("caffeinate")).doesNotExist();

            InstanceView instance = awake.place("tiny", "Pipeline", 2);
            ProcessHandle assertion = ProcessHandle.of(Long.parseLong(
                            Files.readString(awake.home.resolve("caffeinate")).strip()))
                    .orElseThrow();
            assertThat(drowsy.home.resolve("caffeinate")).doesNotExist();
            Path variables = Path.of("/proc/" + awake.runners().getFirst().pid() + "/environ");
            if (Files.exists(variables)) {
                assertThat(Files.readString(variables, ISO_8859_1))
                        .contains("GGML_METAL_RESIDENCY_KEEP_ALIVE_S=10000000");
            }

            awake.remove(instance);
            await().until(() -> !assertion.isAlive());
            assertThat(resolver.witness()).doesNotExist();
        }
    }

    @Test
    void aServiceGetsThisShellsPathAndSaysHowToAllowTheNetwork() throws Exception {
        assertThat(Cli.run(0, commands, onAMac(), "service", "install", "--", "--lan"))
                .contains("launchctl bootstrap", "Privacy & Security > Local Network");
        assertThat(commands.resolve("Library/LaunchAgents/dev.caravan.node.plist"))
                .content()
                .contains("<key>PATH</key><string>" + commands + ":");
    }

    @Test
    void doctorNamesTheSettingWhenThereIsNoRouteToAPeer() throws Exception {
        assumeTrue(Namespaces.available(), "network namespaces need root, iproute2, tcpdump and curl");
        try (Namespaces network = new Namespaces(1)) {
            String inside = String.join(" ", network.commandPrefix(0));
            Namespaces.shell(inside + " ip route add unreachable 10.77.0.9");
            ProcessBuilder doctor = TestNode.isolated(
                    Stream.concat(
                                    network.commandPrefix(0).stream(),
                                    TestNode.caravan("doctor", "--peer", "10.77.0.9").stream())
                            .toList(),
                    commands);
            doctor.environment().putAll(onAMac());

            assertThat(new String(doctor.start().getInputStream().readAllBytes(), UTF_8))
                    .contains("No route to host", "Privacy & Security > Local Network");
        }
    }

    @Test
    void aQuarantinedPackageSaysSoAndItsInstallerLiftsThat(@TempDir Path unpacked) throws Exception {
        standIn("xattr", "case $1 in -p) [ ! -e \"$0.lifted\" ] ;; -dr) touch \"$0.lifted\" ;; esac");
        standIn("java", "echo \"$@\"");
        String path = "PATH=" + onAMac().get("PATH");
        Namespaces.shell(
                "cd %s && mkdir natives runtime && cp -R %2$s/bin %2$s/scripts %2$s/install . && cp -R %3$s runtime/bin && touch caravan.jar natives/libggml-base.dylib"
                        .formatted(unpacked, System.getProperty("caravan.root") + "/deploy", commands));

        assertThat(Namespaces.shell("! env '%s' %s/bin/caravan start".formatted(path, unpacked)))
                .contains("quarantined", "xattr -dr com.apple.quarantine");
        Namespaces.shell("env '%s' %s/install --prefix %s/local".formatted(path, unpacked, commands));
        assertThat(Namespaces.shell("env '%s' %s/local/bin/caravan start".formatted(path, commands)))
                .contains("-Djava.net.preferIPv4Stack=true");
    }
}
