package dev.caravan.worker.telemetry;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.security.ClusterSecurity;
import dev.caravan.shared.state.KernelSpeeds;
import dev.caravan.shared.state.MemoryPools;
import dev.caravan.shared.state.NodeInfo;
import dev.caravan.shared.telemetry.NodeTelemetry.Link;
import dev.caravan.worker.transfer.WorkerChannels;
import io.grpc.Server;
import io.grpc.netty.NettyServerBuilder;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;

class LinkTableTest {
    @Test
    void keepsOnlyAddressesAtWhichThatNodeAnswers() throws Exception {
        NodeId far = new NodeId("far");
        ClusterSecurity security =
                ClusterSecurity.fromKey(ClusterSecurity.newKey().getBytes(UTF_8));
        LinkProbeService probe = new LinkProbeService();
        probe.answerAs(far);
        Server server = NettyServerBuilder.forAddress(
                        new InetSocketAddress(InetAddress.getLoopbackAddress(), 0), security.serverCredentials())
                .addService(probe)
                .build()
                .start();
        try (var channels = new WorkerChannels(security);
                var table = new LinkTable(channels, () -> {})) {
            NodeId impostor = new NodeId("elsewhere");
            table.follow(Stream.of(far, impostor)
                    .map(id -> new NodeInfo(
                            id,
                            "",
                            "",
                            List.of("127.0.0.1"),
                            0,
                            server.getPort(),
                            new NodeInfo.Hardware(
                                    "",
                                    "",
                                    "",
                                    1,
                                    1,
                                    1,
                                    MemoryPools.UNKNOWN,
                                    KernelSpeeds.UNKNOWN,
                                    Map.of(),
                                    List.of())))
                    .toList());

            await().atMost(Duration.ofSeconds(60))
                    .until(() ->
                            table.links().size() == 2 && !table.links().get(far).isEmpty());
            assertThat(table.links().get(far).getFirst().roundTripSeconds()).isPositive();
            assertThat(table.links().get(far).getFirst().bytesPerSecond())
                    .isPositive()
                    .isFinite();
            assertThat(table.links().get(impostor)).isEmpty();

            table.follow(List.of());
            assertThat(table.links()).isEmpty();
        } finally {
            server.shutdownNow();
        }
    }

    @Test
    void aCableBeatsWifi() {
        Link wifi = new Link("wifi", 3e-3, 60e6);
        Link ethernet = new Link("ethernet", 2e-4, 115e6);
        Link thunderbolt = new Link("thunderbolt", 3e-4, 2e9);

        assertThat(LinkTable.fastestFirst(List.of(wifi, thunderbolt, ethernet)))
                .containsExactly(thunderbolt, ethernet, wifi);
    }
}
