package dev.caravan.master.membership;

import java.io.Closeable;
import java.io.IOException;
import java.net.ConnectException;
import java.net.InetSocketAddress;
import java.net.Proxy;
import java.net.Socket;
import java.time.Duration;
import java.util.HashMap;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import org.jgroups.util.UUID;
import org.jgroups.util.Util;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Calls every endpoint where a node may be, until there is a link to it. An endpoint is only a hint: the link belongs to
 * whichever node answers. For the mesh's thread; each call has a thread of its own.
 */
final class Dialler implements Closeable {
    private static final Logger LOG = LoggerFactory.getLogger(Dialler.class);
    private static final int CONNECT_MILLIS = 1500;
    private static final long FIRST_PAUSE_MILLIS = 50;
    private static final long PAUSE_MILLIS = 1500;

    /** For an endpoint that took the call but gave no link, or that nobody has named for a long time. */
    private static final long LONG_PAUSE_MILLIS = 8000;

    private static final Duration RECENT = Duration.ofMinutes(10);
    private static final Duration KEEP_KNOWN = Duration.ofDays(7);
    private static final Duration KEEP_ANNOUNCED = Duration.ofSeconds(10);

    /** Announcements come from anyone, so there is a limit to how many are followed up. */
    private static final int MAX_ANNOUNCED = 256;

    /** A link that is silent for longer may be waiting out TCP's back-off, so a new one is quicker. */
    private static final Duration WORTH_WAITING_FOR = Duration.ofMillis(2500);

    interface Outcomes {
        /** Called on the thread that made the call. */
        void linked(Link link);

        void unreachable(InetSocketAddress endpoint, IOException cause);

        /** The node's link ended, and it no longer listens where it did. */
        void gone(UUID node);
    }

    private static final class Target {
        long namedAt = now();
        long dueAt;
        long pause = FIRST_PAUSE_MILLIS;
        boolean known;
        boolean guessed;
        boolean calling;

        @Nullable
        UUID announcedBy;

        @Nullable
        UUID lost;

        @Nullable
        String toldFailure;

        Target(long delayMillis) {
            dueAt = now() + delayMillis;
        }

        void hurry() {
            pause = FIRST_PAUSE_MILLIS;
            dueAt = Math.min(dueAt, now());
        }

        boolean wasNamedWithin(Duration time) {
            return now() - namedAt < time.toMillis();
        }
    }

    private final MeshThread thread;
    private final Handshake handshake;
    private final Routes routes;
    private final Outcomes outcomes;
    private final Map<InetSocketAddress, Target> targets = new HashMap<>();
    private final Set<Socket> shakingHands = ConcurrentHashMap.newKeySet();

    Dialler(MeshThread thread, Handshake handshake, Routes routes, Outcomes outcomes) {
        this.thread = thread;
        this.handshake = handshake;
        this.routes = routes;
        this.outcomes = outcomes;
    }

    /** An endpoint from the settings, or from a node that has the key. The delay is for a new one. */
    void know(InetSocketAddress endpoint, long delayMillis) {
        Target target = targets.computeIfAbsent(endpoint, _ -> new Target(delayMillis));
        target.known = true;
        target.guessed = false;
        target.namedAt = now();
    }

    /** An endpoint that is most likely closed, so it is tried seldom, and its failures are no news. */
    void guess(InetSocketAddress endpoint) {
        Target target = targets.computeIfAbsent(endpoint, _ -> new Target(0));
        target.guessed |= !target.known;
        target.known = true;
        target.namedAt = now();
    }

    void onAnnouncement(InetSocketAddress endpoint, UUID node) {
        if (!targets.containsKey(endpoint)
                && targets.values().stream().filter(target -> !target.known).count() >= MAX_ANNOUNCED) {
            return;
        }
        Target target = targets.computeIfAbsent(endpoint, _ -> new Target(0));
        target.namedAt = now();
        if (!node.equals(target.announcedBy)) {
            target.announcedBy = node;
            target.hurry();
            callThoseDue();
        }
    }

    void onLinkStarted(Link link) {
        know(link.endpoint(), 0);
        targets.computeIfPresent(link.endpoint(), (_, target) -> {
            if (target.lost != null && !target.lost.equals(link.node())) {
                outcomes.gone(target.lost);
            }
            target.lost = null;
            target.toldFailure = null;
            return target;
        });
    }

    void onLinkEnded(Link link) {
        Target target = targets.get(link.endpoint());
        if (target != null) {
            target.namedAt = now();
            target.lost = link.node();
            target.hurry();
            callThoseDue();
        }
    }

    void hurry() {
        targets.values().forEach(Target::hurry);
    }

    void callThoseDue() {
        targets.values().removeIf(target -> !target.wasNamedWithin(target.known ? KEEP_KNOWN : KEEP_ANNOUNCED));
        targets.forEach((endpoint, target) -> {
            if (!target.calling && target.dueAt <= now() && !isLinked(endpoint)) {
                target.calling = true;
                Thread.startVirtualThread(() -> call(endpoint, target));
            }
        });
    }

    /** For any thread. */
    boolean isShakingHands() {
        return !shakingHands.isEmpty();
    }

    /** For any thread. */
    @Override
    public void close() {
        shakingHands.forEach(Util::close);
    }

    private boolean isLinked(InetSocketAddress endpoint) {
        return routes.links().stream()
                .anyMatch(link -> link.endpoint().equals(endpoint)
                        && (link.node() == null || link.wasHeardWithin(WORTH_WAITING_FOR)));
    }

    private void call(InetSocketAddress endpoint, Target target) {
        Socket socket = new Socket(Proxy.NO_PROXY);
        try {
            socket.connect(endpoint, CONNECT_MILLIS);
            if (endpoint.equals(socket.getLocalSocketAddress())) {
                // The system picked the very port as the source. A reset frees it at once for a node that wants it.
                socket.setSoLinger(true, 0);
                throw new ConnectException("Connection refused");
            }
        } catch (IOException e) {
            Util.close(socket);
            thread.run(() -> onUnreachable(endpoint, target, e));
            return;
        }
        shakingHands.add(socket);
        try {
            outcomes.linked(handshake.perform(socket, true));
        } catch (IOException e) {
            LOG.debug("No link to {}: {}", endpoint, e.toString());
        } finally {
            shakingHands.remove(socket);
            thread.run(() -> pause(target, LONG_PAUSE_MILLIS));
        }
    }

    private void onUnreachable(InetSocketAddress endpoint, Target target, IOException cause) {
        if (cause instanceof ConnectException && target.lost != null) {
            outcomes.gone(target.lost);
            target.lost = null;
        }
        pause(target, !target.guessed && target.wasNamedWithin(RECENT) ? PAUSE_MILLIS : LONG_PAUSE_MILLIS);
        if (!target.guessed && !cause.toString().equals(target.toldFailure)) {
            target.toldFailure = cause.toString();
            outcomes.unreachable(endpoint, cause);
        }
    }

    private void pause(Target target, long longest) {
        long pause = Math.min(target.pause, longest);
        target.calling = false;
        target.dueAt = now() + pause;
        target.pause = pause * 2;
        if (pause < Mesh.BEAT_MILLIS) {
            var _ = thread.after(pause, this::callThoseDue);
        }
    }

    private static long now() {
        return Math.floorDiv(System.nanoTime(), 1_000_000);
    }
}
