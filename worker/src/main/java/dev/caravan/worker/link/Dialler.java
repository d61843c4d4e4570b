package dev.caravan.worker.link;

import dev.caravan.shared.state.Endpoint;
import io.grpc.ClientCall;
import io.grpc.ManagedChannel;
import io.grpc.Metadata;
import io.grpc.Status;
import java.time.Duration;
import java.util.List;
import java.util.function.Consumer;
import java.util.function.Function;
import org.jspecify.annotations.Nullable;

/** The calling end of one link: it opens the link's first carrier, and each one that the link moves to. */
final class Dialler {
    private record Move(String host, List<String> peersHosts) {}

    private final LinkHub hub;
    private final Session session;
    private final int peer;
    private final Function<Endpoint, ManagedChannel> channels;
    private final Link link;

    // For the compute thread.
    private Endpoint endpoint;
    private boolean moving;
    private @Nullable Move wanted;
    private long waitedForMoveNanos;

    Dialler(LinkHub hub, Session session, int peer, Endpoint endpoint, Function<Endpoint, ManagedChannel> channels) {
        this.hub = hub;
        this.session = session;
        this.peer = peer;
        this.endpoint = endpoint;
        this.channels = channels;
        this.link = new Link(hub);
    }

    int peer() {
        return peer;
    }

    void connect() {
        call(hub.headers(session), carrier -> {
            link.sendOn(carrier);
            session.establish(peer, link);
        });
    }

    /** Moves go one at a time, so that both ends see the carriers in the same order. */
    void moveTo(String host, List<String> peersHosts) {
        boolean isThere = host.equals(endpoint.host()) && peersHosts.isEmpty();
        wanted = isThere ? null : new Move(host, peersHosts);
        if (!moving) {
            makeWantedMove();
        }
    }

    /** A move ends over the old path, which may have just died, and the node watches only the new one. */
    void noteWait(long nanos, Duration longest) {
        waitedForMoveNanos += nanos;
        if (moving && waitedForMoveNanos > longest.toNanos()) {
            session.lose("The link to shard %d did not finish its move to %s".formatted(peer, endpoint.host()));
        }
    }

    private void makeWantedMove() {
        Move move = wanted;
        wanted = null;
        moving = move != null;
        waitedForMoveNanos = 0;
        if (move != null) {
            endpoint = new Endpoint(move.host, endpoint.port());
            Metadata headers = hub.headers(session);
            headers.put(LinkHub.MOVES, String.join(" ", move.peersHosts));
            call(headers, carrier -> session.onComputeThread(() -> link.sendOn(carrier)));
        }
    }

    private void call(Metadata headers, Consumer<Carrier> onAnswer) {
        Endpoint target = endpoint;
        ManagedChannel channel = channels.apply(target);
        session.onClose(channel::shutdownNow);
        ClientCall<Frame, Frame> call = hub.newCall(channel);
        Carrier carrier = Carrier.of(call);
        link.receiveOn(carrier);
        call.start(
                new ClientCall.Listener<>() {
                    @Override
                    public void onHeaders(Metadata reply) {
                        onAnswer.accept(carrier);
                    }

                    @Override
                    public void onMessage(Frame frame) {
                        link.deliver(carrier, frame);
                    }

                    @Override
                    public void onReady() {
                        hub.loop().wake();
                    }

                    @Override
                    public void onClose(Status status, Metadata trailers) {
                        if (status.isOk() && link.retire(carrier) != null) {
                            channel.shutdown();
                            session.onComputeThread(Dialler.this::makeWantedMove);
                            return;
                        }
                        Throwable cause = status.getCause();
                        session.lose("The link to shard %d at %s failed: %s"
                                .formatted(peer, target, cause == null ? status.getDescription() : cause.getMessage()));
                    }
                },
                headers);
        call.request(Integer.MAX_VALUE);
    }
}
