package dev.caravan.master.membership;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.state.Endpoint;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.UnknownHostException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.stream.Stream;

/** Where the peers in the settings are now. A name that stops resolving keeps its last addresses. */
final class PeerNames implements AutoCloseable {
    private static final Duration INTERVAL = Duration.ofSeconds(2);

    private final Map<Endpoint, List<InetSocketAddress>> resolved = new ConcurrentHashMap<>();
    private final List<Thread> resolvers = new ArrayList<>();

    PeerNames(List<Endpoint> peers) {
        for (Endpoint peer : peers) {
            if (!resolve(peer)) {
                throw new CaravanException(
                        Failure.INVALID_REQUEST,
                        "The peer %s has no address. Check its spelling, or give its IP address."
                                .formatted(peer.host()));
            }
            if (!isLiteral(peer.host())) {
                // A look-up can hang in native code, where a virtual thread would hold its carrier.
                resolvers.add(
                        Thread.ofPlatform().name("resolve " + peer).daemon().unstarted(() -> follow(peer)));
            }
        }
    }

    void start() {
        resolvers.forEach(Thread::start);
    }

    List<InetSocketAddress> endpoints() {
        return resolved.values().stream().flatMap(List::stream).toList();
    }

    @Override
    public void close() {
        resolvers.forEach(Thread::interrupt);
    }

    private void follow(Endpoint peer) {
        try {
            while (true) {
                Thread.sleep(INTERVAL);
                resolve(peer);
            }
        } catch (InterruptedException closed) {
            Thread.currentThread().interrupt();
        }
    }

    private boolean resolve(Endpoint peer) {
        try {
            resolved.put(
                    peer,
                    Stream.of(InetAddress.getAllByName(peer.host()))
                            .map(address -> new InetSocketAddress(address, peer.port()))
                            .toList());
            return true;
        } catch (UnknownHostException e) {
            return false;
        }
    }

    private static boolean isLiteral(String host) {
        return host.matches("[0-9.]+|.*:.*");
    }
}
