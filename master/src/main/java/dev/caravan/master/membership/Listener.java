package dev.caravan.master.membership;

import dev.caravan.shared.network.Ports;
import java.io.IOException;
import java.net.BindException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.ServerSocket;
import java.net.Socket;
import java.util.List;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.Consumer;
import org.jgroups.util.Util;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** The cluster port. Each caller's handshake has a thread of its own. */
final class Listener implements AutoCloseable {
    private static final Logger LOG = LoggerFactory.getLogger(Listener.class);
    private static final int BACKLOG = 128;
    private static final int MAX_HANDSHAKES_PER_ADDRESS = 32;
    private static final int PAUSE_AFTER_FAILURE_MILLIS = 100;

    private final ServerSocket server;
    private final Set<Socket> callers = ConcurrentHashMap.newKeySet();

    private Listener(ServerSocket server) {
        this.server = server;
    }

    static Listener onFirstFree(InetAddress address, List<Integer> ports) throws IOException {
        BindException failure = new BindException("The port is taken");
        for (int port : ports) {
            if (!Ports.isTaken(port)) {
                ServerSocket server = new ServerSocket();
                try {
                    server.bind(new InetSocketAddress(address, port), BACKLOG);
                    return new Listener(server);
                } catch (BindException e) {
                    server.close();
                    failure = e;
                }
            }
        }
        throw failure;
    }

    void start(Handshake handshake, Consumer<Link> onLink) {
        Thread.ofVirtual().name("mesh-listener").start(() -> {
            while (!server.isClosed()) {
                try {
                    admit(server.accept(), handshake, onLink);
                } catch (IOException e) {
                    LOG.debug("No connection was accepted: {}", e.toString());
                    Util.sleep(PAUSE_AFTER_FAILURE_MILLIS);
                }
            }
        });
    }

    int port() {
        return server.getLocalPort();
    }

    boolean isShakingHands() {
        return !callers.isEmpty();
    }

    @Override
    public void close() {
        Util.close(server);
        callers.forEach(Util::close);
    }

    private void admit(Socket caller, Handshake handshake, Consumer<Link> onLink) {
        long fromThere = callers.stream()
                .filter(other -> other.getInetAddress().equals(caller.getInetAddress()))
                .count();
        if (fromThere >= MAX_HANDSHAKES_PER_ADDRESS) {
            Util.close(caller);
            return;
        }
        callers.add(caller);
        Thread.startVirtualThread(() -> {
            try {
                onLink.accept(handshake.perform(caller, false));
            } catch (IOException e) {
                LOG.debug("{} was not let in: {}", caller.getInetAddress(), e.toString());
            } finally {
                callers.remove(caller);
            }
        });
    }
}
