package dev.caravan.shared.network;

import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.ServerSocket;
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
}
