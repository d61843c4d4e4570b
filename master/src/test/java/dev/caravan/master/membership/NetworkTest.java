package dev.caravan.master.membership;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.caravan.master.replication.View;
import dev.caravan.proto.cluster.Wire;
import dev.caravan.shared.security.ClusterSecurity;
import dev.caravan.shared.state.Endpoint;
import java.io.DataInputStream;
import java.io.DataOutputStream;
import java.io.IOException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.ServerSocket;
import java.net.Socket;
import java.security.cert.X509Certificate;
import java.util.ArrayList;
import java.util.List;
import java.util.OptionalInt;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.LinkedBlockingQueue;
import javax.net.ssl.SSLContext;
import javax.net.ssl.SSLServerSocket;
import javax.net.ssl.TrustManager;
import javax.net.ssl.X509TrustManager;
import org.jgroups.BytesMessage;
import org.jgroups.JChannel;
import org.jgroups.Message;
import org.jgroups.Receiver;
import org.jgroups.protocols.FD_ALL3;
import org.jgroups.protocols.FRAG2;
import org.jgroups.protocols.MERGE3;
import org.jgroups.protocols.TCP;
import org.jgroups.protocols.TCPPING;
import org.jgroups.protocols.UNICAST3;
import org.jgroups.protocols.pbcast.GMS;
import org.jgroups.protocols.pbcast.NAKACK2;
import org.jgroups.protocols.pbcast.STABLE;
import org.jgroups.util.DefaultSocketFactory;
import org.jgroups.util.UUID;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;

/** On loopback, with TLS. */
@Timeout(60)
class NetworkTest {
    private static final InetAddress LOOPBACK = InetAddress.ofLiteral("127.0.0.1");
    private static final ClusterSecurity SECURITY =
            ClusterSecurity.fromKey("a-dummy-cluster-key-for-tests".getBytes(UTF_8));
    private static final String CLUSTER = "test";

    private record Member(Network network, BlockingQueue<View> views, BlockingQueue<Wire.Message> messages) {
        View awaitView(int size) throws InterruptedException {
            View view = views.take();
            return view.members().size() == size ? view : awaitView(size);
        }
    }

    private final List<AutoCloseable> opened = new ArrayList<>();

    @AfterEach
    void closeAll() throws Exception {
        for (AutoCloseable resource : opened.reversed()) {
            resource.close();
        }
    }

    @Test
    void silentCallersDelayNoJoinAndALeaverIsDropped() throws Exception {
        int port = freePort();
        Member first = start(CLUSTER, port, port);
        for (int i = 0; i < 10; i++) {
            opened.add(new Socket(LOOPBACK, port));
        }
        Member second = start(CLUSTER, 0, port);
        assertThat(second.views().take().members()).hasSize(2);
        assertThat(start("another", 0, port).views().take().members()).hasSize(1);
        first.network().close();
        assertThat(second.awaitView(1).members())
                .containsExactly(second.network().self());
    }

    @Test
    void onlyACallerWithTheKeyIsToldAnything() throws Exception {
        int port = freePort();
        start(CLUSTER, port, port);
        assertThat(call(SECURITY.sslContext().orElseThrow(), port)).isInstanceOf(Frames.Reported.class);

        SSLContext keyless = SSLContext.getInstance("TLSv1.3");
        keyless.init(null, new TrustManager[] {new TrustsAnyServer()}, null);
        assertThatThrownBy(() -> call(keyless, port)).isInstanceOf(IOException.class);
    }

    @Test
    void aTakenPortIsNamed() throws IOException {
        try (ServerSocket holder = new ServerSocket(0, 5, LOOPBACK)) {
            int port = holder.getLocalPort();
            assertThatThrownBy(() -> start(CLUSTER, port, freePort())).hasMessageContaining(port + " is in use");
        }
    }

    @Test
    void aStockNodeThatCallsAnyMemberCanExchangeMessagesWithTheMaster() throws Exception {
        int port = freePort();
        Member master = start(CLUSTER, port, port);
        int other = start(CLUSTER, 0, port).network().port();
        exchange(master, 3, startStock(freePort(), other));
    }

    @Test
    void aStockNodeThatIsCalledCanExchangeMessages() throws Exception {
        int port = freePort();
        JChannel stock = startStock(port, port);
        exchange(start(CLUSTER, 0, port), 2, stock);
    }

    @Test
    void anAnnouncementIsReadOnlyWhenWhole() {
        UUID node = UUID.randomUUID();
        byte[] datagram = StockTcp.announcement(CLUSTER, node, new InetSocketAddress(LOOPBACK, 52_501));
        assertThat(StockTcp.readAnnouncement(datagram, datagram.length))
                .contains(new StockTcp.Announcement(CLUSTER, node, 52_501));
        // An empty list of members follows the port.
        for (int length = 0; length < datagram.length - Short.BYTES; length++) {
            assertThat(StockTcp.readAnnouncement(datagram, length)).isEmpty();
        }
    }

    private static void exchange(Member member, int members, JChannel stock) throws Exception {
        member.awaitView(members);
        stock.setReceiver(new Receiver() {
            @Override
            public void receive(Message message) {
                stock.down(new BytesMessage(
                        message.getSrc(), message.getArray(), message.getOffset(), message.getLength()));
            }
        });
        Wire.Message refusal = Wire.Message.newBuilder().setRefusal("Upgrade").build();
        member.network().send(((UUID) stock.getAddress()).toStringLong(), refusal);
        assertThat(member.messages().take()).isEqualTo(refusal);
    }

    private Member start(String cluster, int port, int peer) {
        Network network = new Network(new NetworkSettings(
                cluster,
                "127.0.0.1",
                "127.0.0.1",
                OptionalInt.of(port),
                List.of(new Endpoint("127.0.0.1", peer)),
                false,
                SECURITY));
        opened.add(network);
        Member member = new Member(network, new LinkedBlockingQueue<>(), new LinkedBlockingQueue<>());
        network.connect(member.views()::add, (_, message) -> member.messages().add(message));
        return member;
    }

    /** The transport and discovery of earlier releases. */
    private JChannel startStock(int port, int peer) throws Exception {
        DefaultSocketFactory sockets =
                new DefaultSocketFactory(SECURITY.sslContext().orElseThrow());
        sockets.setServerSocketConfigurator(socket -> ((SSLServerSocket) socket).setNeedClientAuth(true));
        TCP tcp = new TCP();
        tcp.setBindAddress(LOOPBACK).setBindPort(port).setPortRange(0).setSocketFactory(sockets);
        JChannel channel = new JChannel(
                tcp,
                new TCPPING()
                        .initialHosts(List.of(new InetSocketAddress(LOOPBACK, peer)))
                        .portRange(0),
                new MERGE3(),
                new FD_ALL3(),
                new NAKACK2().useMcastXmit(false),
                new UNICAST3(),
                new STABLE(),
                new GMS().setJoinTimeout(1000).printLocalAddress(false),
                new FRAG2());
        opened.add(channel);
        return channel.connect(CLUSTER);
    }

    private static Frames.Frame call(SSLContext tls, int port) throws IOException {
        try (Socket socket = tls.getSocketFactory().createSocket(LOOPBACK, port)) {
            InetSocketAddress own = new InetSocketAddress(LOOPBACK, socket.getLocalPort());
            DataOutputStream out = new DataOutputStream(socket.getOutputStream());
            out.write(StockTcp.preamble(own));
            Frames.write(StockTcp.question(CLUSTER, UUID.randomUUID(), own), out);
            return Frames.read(new DataInputStream(socket.getInputStream()));
        }
    }

    private static int freePort() throws IOException {
        try (ServerSocket socket = new ServerSocket(0, 1, LOOPBACK)) {
            return socket.getLocalPort();
        }
    }

    private static final class TrustsAnyServer implements X509TrustManager {
        @Override
        public void checkClientTrusted(X509Certificate[] chain, String type) {}

        @Override
        public void checkServerTrusted(X509Certificate[] chain, String type) {}

        @Override
        public X509Certificate[] getAcceptedIssuers() {
            return new X509Certificate[0];
        }
    }
}
