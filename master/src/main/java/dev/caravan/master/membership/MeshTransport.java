package dev.caravan.master.membership;

import java.io.IOException;
import java.net.InetAddress;
import java.util.Arrays;
import java.util.List;
import java.util.Optional;
import java.util.function.BiConsumer;
import org.jgroups.Address;
import org.jgroups.Event;
import org.jgroups.PhysicalAddress;
import org.jgroups.View;
import org.jgroups.protocols.TP;
import org.jgroups.stack.IpAddress;
import org.jgroups.util.UUID;
import org.jspecify.annotations.Nullable;

/**
 * JGroups' transport, over the {@link Mesh}. Its own TCP knows a member by one address for life, and connects and shakes
 * hands on threads that members share. This one behaves as its UDP does: a send never waits and may be lost, and a
 * multicast reaches nodes outside the view, which is how they are discovered and merged.
 */
final class MeshTransport extends TP {
    private final NetworkSettings settings;
    private final Addresses addresses;
    private final PeerNames peers;
    private final BiConsumer<String, IOException> onUnreachable;
    private volatile @Nullable Mesh mesh;

    MeshTransport(NetworkSettings settings, Addresses addresses, BiConsumer<String, IOException> onUnreachable) {
        this.settings = settings;
        this.addresses = addresses;
        this.peers = new PeerNames(settings.peers());
        this.onUnreachable = onUnreachable;
        bind_addr = addresses.bind();
        // Each link has a queue of its own.
        bundler_type = "no-bundler";
        // Heartbeats must not wait for a carrier.
        use_vthreads = false;
    }

    int port() {
        return mesh().orElseThrow().port();
    }

    void onAddressesChanged() {
        mesh().ifPresent(Mesh::onAddressesChanged);
    }

    @Override
    public void start() throws Exception {
        mesh = new Mesh(settings, (UUID) local_addr, addresses, peers, new Upward());
        super.start();
    }

    @Override
    protected void handleConnect() {
        mesh().ifPresent(Mesh::start);
    }

    @Override
    public void stop() {
        mesh().ifPresent(Mesh::close);
        super.stop();
    }

    @Override
    public boolean supportsMulticasting() {
        return true;
    }

    @Override
    public void doSend(byte[] buffer, int offset, int length, @Nullable Address destination) {
        Mesh running = mesh;
        if (running != null) {
            byte[] message = Arrays.copyOfRange(buffer, offset, offset + length);
            if (destination instanceof UUID node) {
                running.send(node, message);
            } else {
                running.sendToAll(message);
            }
        }
    }

    @Override
    public void sendUnicast(PhysicalAddress destination, byte[] data, int offset, int length) {
        throw new UnsupportedOperationException("The mesh sends to members, not to addresses");
    }

    /** A stock node sends its discovery to whichever of this node's addresses it called. */
    @Override
    public boolean unicastDestMismatch(@Nullable Address destination) {
        return !(destination instanceof PhysicalAddress) && super.unicastDestMismatch(destination);
    }

    /** Only a stock node makes use of it. */
    @Override
    protected @Nullable PhysicalAddress getPhysicalAddress() {
        InetAddress first = addresses.own().stream().findFirst().orElseGet(addresses::local);
        return mesh == null ? null : new IpAddress(first, port());
    }

    private Optional<Mesh> mesh() {
        return Optional.ofNullable(mesh);
    }

    private final class Upward implements Mesh.Events {
        @Override
        public void received(byte[] message) {
            receive(null, message, 0, message.length);
        }

        @Override
        public void gone(UUID node) {
            if (members.contains(node)) {
                Thread.startVirtualThread(() -> up_prot.up(new Event(Event.SUSPECT, List.of(node))));
            }
        }

        @Override
        public void unreachable(String address, IOException cause) {
            Thread.startVirtualThread(() -> onUnreachable.accept(address, cause));
        }

        @Override
        public boolean isCoordinator() {
            View current = view;
            return current != null && current.getCoord().equals(local_addr);
        }
    }
}
