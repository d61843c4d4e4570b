package dev.caravan.shared.network;

import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.ServerSocket;
import java.util.concurrent.FutureTask;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Test;

class PortsTest {
    @Test
    void aPortIsTakenOnlyWhileSomethingListens() throws IOException {
        InetSocketAddress address;
        try (ServerSocket holder = new ServerSocket(0, 5, InetAddress.ofLiteral("127.0.0.1"))) {
            address = new InetSocketAddress(holder.getInetAddress(), holder.getLocalPort());
            assertThat(Ports.isTaken(address.getPort())).isTrue();
            // Linux refuses the bind, so the half that BSD needs is asked by itself.
            assertThat(Ports.answers(address)).isTrue();
        }
        assertThat(Ports.isTaken(address.getPort())).isFalse();
        assertThat(Ports.isTaken(0)).isFalse();
    }

    /** A child that is being started holds a copy of every socket for a moment, as an MCP server does while a node starts. */
    @Test
    void aFreePortIsFreeWhileChildProcessesStart() throws Exception {
        int port = IntStream.range(19_000, 19_100)
                .filter(one -> !Ports.isTaken(one))
                .findFirst()
                .orElseThrow();
        FutureTask<Void> children = new FutureTask<>(() -> {
            for (int child = 0; child < 100; child++) {
                new ProcessBuilder("true").start().waitFor();
            }
            return null;
        });
        Thread.ofPlatform().start(children);
        while (!children.isDone()) {
            assertThat(Ports.isTaken(port)).isFalse();
        }
        children.get();
    }
}
