package dev.caravan.master.membership;

import java.io.Closeable;
import java.io.IOException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.NetworkInterface;
import java.net.StandardProtocolFamily;
import java.net.StandardSocketOptions;
import java.nio.ByteBuffer;
import java.nio.channels.DatagramChannel;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.BiConsumer;
import org.jgroups.util.UUID;
import org.jgroups.util.Util;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Multicast discovery, on every address of the node. MPING is bound for good to the interfaces that it starts with, and
 * believes what it hears. Here an announcement only makes its sender worth a call. For the mesh's thread.
 */
final class Beacons implements Closeable {
    static final long INTERVAL_MILLIS = 2000;

    private static final Logger LOG = LoggerFactory.getLogger(Beacons.class);
    private static final InetSocketAddress GROUP =
            new InetSocketAddress(InetAddress.ofLiteral("239.255.52.41"), 52_499);
    private static final int MAX_DATAGRAM_BYTES = 2048;

    /** So that a flood of datagrams cannot keep the mesh's thread busy. */
    private static final int PAUSE_MILLIS = 2;

    private final String cluster;
    private final UUID self;
    private final int port;
    private final BiConsumer<InetSocketAddress, UUID> onHeard;
    private final BiConsumer<String, IOException> onFailure;
    private final Map<InetAddress, DatagramChannel> receivers = new ConcurrentHashMap<>();
    private final Map<InetAddress, String> toldFailures = new HashMap<>();

    Beacons(
            String cluster,
            UUID self,
            int port,
            BiConsumer<InetSocketAddress, UUID> onHeard,
            BiConsumer<String, IOException> onFailure) {
        this.cluster = cluster;
        this.self = self;
        this.port = port;
        this.onHeard = onHeard;
        this.onFailure = onFailure;
    }

    /** Sends on each address, and listens there from then on. */
    void announce(List<InetAddress> own) {
        for (InetAddress address : own) {
            try {
                NetworkInterface device = NetworkInterface.getByInetAddress(address);
                if (device != null && device.isUp()) {
                    listen(address, device);
                    send(address, device);
                    toldFailures.remove(address);
                } else {
                    Util.close(receivers.remove(address));
                }
            } catch (IOException e) {
                if (!e.toString().equals(toldFailures.put(address, e.toString()))) {
                    onFailure.accept(GROUP.getAddress().getHostAddress(), e);
                }
            }
        }
    }

    /** Stops listening until the next announcement. For any thread. */
    @Override
    public void close() {
        receivers.keySet().forEach(address -> Util.close(receivers.remove(address)));
    }

    private void send(InetAddress address, NetworkInterface device) throws IOException {
        try (DatagramChannel channel = DatagramChannel.open(StandardProtocolFamily.INET)) {
            channel.configureBlocking(false);
            channel.setOption(StandardSocketOptions.IP_MULTICAST_IF, device)
                    .setOption(StandardSocketOptions.IP_MULTICAST_TTL, 1)
                    .bind(new InetSocketAddress(address, 0))
                    .send(
                            ByteBuffer.wrap(StockTcp.announcement(cluster, self, new InetSocketAddress(address, port))),
                            GROUP);
        }
    }

    private void listen(InetAddress address, NetworkInterface device) throws IOException {
        DatagramChannel present = receivers.get(address);
        if (present != null && present.isOpen()) {
            return;
        }
        DatagramChannel channel = DatagramChannel.open(StandardProtocolFamily.INET);
        try {
            // Bound to the group, it takes no datagram that a router brought to one of the node's addresses.
            channel.setOption(StandardSocketOptions.SO_REUSEADDR, true).bind(GROUP);
            channel.join(GROUP.getAddress(), device);
        } catch (IOException e) {
            channel.close();
            throw e;
        }
        receivers.put(address, channel);
        Thread.ofVirtual().name("mesh-beacons " + device.getName()).start(() -> receive(channel));
    }

    private void receive(DatagramChannel channel) {
        ByteBuffer datagram = ByteBuffer.allocate(MAX_DATAGRAM_BYTES);
        try (channel) {
            while (channel.receive(datagram.clear()) instanceof InetSocketAddress from) {
                StockTcp.readAnnouncement(datagram.array(), datagram.position())
                        .filter(heard ->
                                heard.cluster().equals(cluster) && !heard.node().equals(self))
                        .ifPresent(heard -> {
                            onHeard.accept(new InetSocketAddress(from.getAddress(), heard.port()), heard.node());
                            Util.sleep(PAUSE_MILLIS);
                        });
            }
        } catch (IOException e) {
            LOG.debug("Stopped listening for announcements: {}", e.toString());
        }
    }
}
