package dev.caravan.master.membership;

import dev.caravan.master.membership.Report.Contact;
import java.io.IOException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.time.Duration;
import java.util.Collection;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import java.util.stream.Stream;
import org.jgroups.util.UUID;
import org.jgroups.util.Util;
import org.jspecify.annotations.Nullable;

/** Keeps a link on every path to every node of the cluster that can be found, whether it is in the view or not. */
final class Mesh implements AutoCloseable {
    static final long BEAT_MILLIS = 500;

    private static final Duration DEAD = Duration.ofSeconds(6);
    private static final Duration STOCK_DEAD = Duration.ofSeconds(15);

    /** Of two nodes that learn of each other, one waits this long, so that they seldom both call. */
    private static final long YIELD_MILLIS = 1000;

    /** How long a starting node waits for a handshake to begin, and for one that has begun to end. */
    private static final Duration FIRST_CALL = Duration.ofMillis(150);

    private static final Duration FIRST_LINK = Duration.ofSeconds(3);

    /** No method may block. */
    interface Events {
        void received(byte[] message);

        /** The node's process has ended, as far as one can tell from here. */
        void gone(UUID node);

        void unreachable(String address, IOException cause);

        boolean isCoordinator();
    }

    private final NetworkSettings settings;
    private final UUID self;
    private final Addresses addresses;
    private final PeerNames peers;
    private final Events events;
    private final Listener listener;
    private final MeshThread thread = new MeshThread();
    private final Routes routes;
    private final Handshake handshake;
    private final Dialler dialler;
    private final @Nullable Beacons beacons;
    private List<InetAddress> addressesInUse;
    private volatile boolean closed;

    Mesh(NetworkSettings settings, UUID self, Addresses addresses, PeerNames peers, Events events) throws IOException {
        this.settings = settings;
        this.self = self;
        this.addresses = addresses;
        this.addressesInUse = addresses.own();
        this.peers = peers;
        this.events = events;
        this.routes = new Routes(addresses::preferred);
        this.listener = Listener.onFirstFree(addresses.bind(), settings.portsToTry());
        this.handshake = new Handshake(settings.security().sslContext().orElse(null), thread, this::report);
        this.dialler = new Dialler(thread, handshake, routes, new Calls());
        this.beacons = settings.multicast()
                ? new Beacons(settings.cluster(), self, listener.port(), this::onAnnouncement, events::unreachable)
                : null;
    }

    /** Returns once a node is linked, or none seems about to be, since discovery asks only those that are. */
    void start() {
        long start = System.nanoTime();
        listener.start(handshake, this::adopt);
        peers.start();
        thread.every(BEAT_MILLIS, this::beat);
        if (beacons != null) {
            thread.every(Beacons.INTERVAL_MILLIS, this::announce);
        }
        while (routes.links().isEmpty()
                && System.nanoTime() - start
                        < (listener.isShakingHands() || dialler.isShakingHands() ? FIRST_LINK : FIRST_CALL).toNanos()) {
            Util.sleep(10);
        }
    }

    int port() {
        return listener.port();
    }

    void send(UUID node, byte[] message) {
        if (!forward(node, Routes.MAX_HOPS, message)) {
            // A stock node does not say who it is, but drops what is meant for another.
            sendToStockNodes(message);
        }
    }

    void sendToAll(byte[] message) {
        Set<UUID> nodes = new HashSet<>();
        routes.reachable(self).forEach(contact -> nodes.add(contact.id()));
        for (Link link : routes.links()) {
            UUID node = link.node();
            if (node != null) {
                nodes.add(node);
            }
        }
        nodes.forEach(node -> forward(node, Routes.MAX_HOPS, message));
        sendToStockNodes(message);
    }

    void onAddressesChanged() {
        thread.run(() -> {
            List<InetAddress> before = addressesInUse;
            addressesInUse = addresses.own();
            if (!addressesInUse.equals(before)) {
                routes.links().stream()
                        .filter(link ->
                                before.contains(link.localAddress()) && !addressesInUse.contains(link.localAddress()))
                        .forEach(Link::close);
                Util.close(beacons);
            }
            announce();
            dialler.hurry();
            beat();
        });
    }

    @Override
    public void close() {
        closed = true;
        listener.close();
        peers.close();
        routes.links().forEach(Link::close);
        thread.finishWith(() -> Util.close(dialler, beacons));
    }

    private boolean forward(UUID node, int hopsLeft, byte[] message) {
        Link link = routes.toward(node).orElse(null);
        if (link != null && node.equals(link.node())) {
            link.send(message);
        } else if (link != null && hopsLeft > 1) {
            link.send(Frames.relayed(node, hopsLeft - 1, message));
        }
        return link != null;
    }

    private void sendToStockNodes(byte[] message) {
        routes.linksToStockNodes().forEach(link -> link.send(message));
    }

    private Report report() {
        return new Report(
                settings.cluster(),
                new Contact(self, 0, port(), addresses.own()),
                List.copyOf(routes.reachable(self)),
                routes.linksToStockNodes().map(Link::endpoint).toList());
    }

    private void beat() {
        Report report = report();
        byte[] heartbeat = Frames.report(report);
        for (Link link : routes.links()) {
            if (!link.wasHeardWithin(link.node() == null ? STOCK_DEAD : DEAD)) {
                link.close();
            } else if (link.node() != null) {
                link.send(heartbeat);
            }
        }
        learn(report.others());
        dialler.callThoseDue();
    }

    private void learn(Collection<Contact> contacts) {
        if (settings.peers().isEmpty()) {
            guessLocalPorts();
        }
        peers.endpoints().stream().filter(endpoint -> !isOwn(endpoint)).forEach(endpoint -> dialler.know(endpoint, 0));
        routes.links().stream()
                .flatMap(link -> Stream.ofNullable(link.report()))
                .flatMap(report -> report.stockNodes().stream())
                .filter(this::isWorthACall)
                .forEach(endpoint -> dialler.know(endpoint, 0));
        for (Contact contact : contacts) {
            long delay = self.compareTo(contact.id()) < 0 ? 0 : YIELD_MILLIS;
            contact.endpoints().stream().filter(this::isWorthACall).forEach(endpoint -> dialler.know(endpoint, delay));
        }
    }

    /** With no peers given, a node looks for others on its own machine. */
    private void guessLocalPorts() {
        NetworkSettings.defaultPorts().stream()
                .filter(port -> port != port())
                .forEach(port -> dialler.guess(new InetSocketAddress(addresses.local(), port)));
    }

    /** Without TLS anyone could have named it, so it is not followed off the machine. */
    private boolean isWorthACall(InetSocketAddress endpoint) {
        return !isOwn(endpoint)
                && (settings.security().hasKey() || endpoint.getAddress().isLoopbackAddress());
    }

    private boolean isOwn(InetSocketAddress endpoint) {
        return endpoint.getPort() == port()
                && (endpoint.getAddress().equals(addresses.local())
                        || addresses.own().contains(endpoint.getAddress()));
    }

    private void announce() {
        if (beacons != null) {
            beacons.announce(addresses.own());
        }
    }

    private void onAnnouncement(InetSocketAddress endpoint, UUID node) {
        if (isWorthACall(endpoint)) {
            thread.run(() -> dialler.onAnnouncement(endpoint, node));
        }
    }

    private void adopt(Link link) {
        Report report = link.report();
        if (report == null) {
            link.send(StockTcp.introduction(
                    self, new InetSocketAddress(link.localAddress(), port()), events.isCoordinator()));
        } else if (self.equals(link.node()) || !report.cluster().equals(settings.cluster())) {
            link.close();
            return;
        }
        // A node calls again only when it has given up on the link that it made before.
        routes.links().stream()
                .filter(earlier -> link.wasDialled()
                        && earlier.wasDialled()
                        && earlier.endpoint().equals(link.endpoint()))
                .forEach(Link::close);
        routes.add(link);
        if (closed) {
            link.close();
        }
        thread.run(() -> {
            dialler.onLinkStarted(link);
            beat();
        });
        Thread.ofPlatform().daemon().name("link-reader " + link.endpoint()).start(() -> {
            try {
                link.run(this::onFrame);
            } finally {
                routes.remove(link);
                thread.run(() -> dialler.onLinkEnded(link));
            }
        });
    }

    private void onFrame(Frames.Frame frame) {
        if (frame instanceof Frames.Direct direct) {
            events.received(direct.message());
        } else if (frame instanceof Frames.Relayed relayed) {
            forward(relayed.to(), relayed.hopsLeft(), relayed.message());
        }
    }

    private final class Calls implements Dialler.Outcomes {
        @Override
        public void linked(Link link) {
            adopt(link);
        }

        @Override
        public void unreachable(InetSocketAddress endpoint, IOException cause) {
            events.unreachable(endpoint.getAddress().getHostAddress(), cause);
        }

        @Override
        public void gone(UUID node) {
            if (!closed && routes.liveLinkTo(node).isEmpty()) {
                events.gone(node);
            }
        }
    }
}
