package dev.caravan.worker.telemetry;

import dev.caravan.proto.telemetry.LinkProbeGrpc;
import dev.caravan.proto.telemetry.Ping;
import dev.caravan.proto.telemetry.Pong;
import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.telemetry.NodeTelemetry.Link;
import io.grpc.Channel;
import io.grpc.StatusException;
import io.grpc.stub.BlockingClientCall;
import java.io.IOException;
import java.time.Duration;

/** Measures the path to one address. It keeps the best of several tries, since noise only ever slows one down. */
final class LinkMeter {

    private static final Duration TIMEOUT = Duration.ofSeconds(20);
    private static final Duration BUDGET = Duration.ofMillis(150);
    private static final int PINGS = 50;
    private static final int BURSTS = 3;
    private static final int PINGS_IN_BURST = 8;

    private final BlockingClientCall<Ping, Pong> call;
    private final NodeId node;

    private LinkMeter(Channel channel, NodeId node, Duration timeout) {
        this.call = LinkProbeGrpc.newBlockingV2Stub(channel)
                .withDeadlineAfter(timeout)
                .echo();
        this.node = node;
    }

    /** Fails unless that node answers at the other end in time. */
    static void ping(Channel channel, NodeId node, Duration timeout)
            throws StatusException, IOException, InterruptedException {
        LinkMeter meter = new LinkMeter(channel, node, timeout);
        try {
            meter.exchange(1, 0);
        } finally {
            meter.call.cancel("answered", null);
        }
    }

    static Link measure(Channel channel, NodeId node, String address)
            throws StatusException, IOException, InterruptedException {
        LinkMeter meter = new LinkMeter(channel, node, TIMEOUT);
        try {
            double roundTrip = meter.fastest(PINGS, 1, 0);
            return new Link(address, roundTrip, meter.bandwidth(roundTrip));
        } finally {
            meter.call.cancel("measured", null);
        }
    }

    private double bandwidth(double roundTrip) throws StatusException, IOException, InterruptedException {
        double seconds = fastest(BURSTS, PINGS_IN_BURST, LinkProbeService.MAX_PADDING_BYTES);
        return PINGS_IN_BURST * LinkProbeService.MAX_PADDING_BYTES / Math.max(seconds - roundTrip, seconds / 10);
    }

    private double fastest(int tries, int pings, int paddingBytes)
            throws StatusException, IOException, InterruptedException {
        long begin = System.nanoTime();
        long best = Long.MAX_VALUE;
        for (int i = 0; i < tries && (i < 2 || System.nanoTime() - begin < BUDGET.toNanos()); i++) {
            long start = System.nanoTime();
            exchange(pings, paddingBytes);
            best = Math.min(best, System.nanoTime() - start);
        }
        return best / 1e9;
    }

    private void exchange(int pings, int paddingBytes) throws StatusException, IOException, InterruptedException {
        for (int i = 0; i < pings; i++) {
            call.write(Ping.newBuilder().setPaddingBytes(paddingBytes).build());
        }
        for (int i = 0; i < pings; i++) {
            Pong pong = call.read();
            if (pong == null || !pong.getNodeId().equals(node.value())) {
                throw new IOException("another node answers there");
            }
        }
    }
}
