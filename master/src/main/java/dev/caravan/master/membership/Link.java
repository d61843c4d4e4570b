package dev.caravan.master.membership;

import java.io.DataInputStream;
import java.io.DataOutputStream;
import java.io.IOException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.Socket;
import java.time.Duration;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.concurrent.atomic.AtomicLong;
import java.util.function.Consumer;
import org.jgroups.util.UUID;
import org.jgroups.util.Util;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** One connection to one node. Only its own two threads ever wait for that node. They are platform threads, which busy virtual ones cannot starve. */
final class Link {
    private static final Logger LOG = LoggerFactory.getLogger(Link.class);

    /** Past this, frames are dropped. JGroups sends again those that matter. */
    private static final long MAX_QUEUED_BYTES = 8 << 20;

    /** Two heartbeats missed, and half of the wait for a third. */
    private static final Duration LIVE = Duration.ofMillis(Mesh.BEAT_MILLIS * 5 / 2);

    private final Socket plain;
    private final DataInputStream in;
    private final DataOutputStream out;
    private final InetAddress localAddress;
    private final InetSocketAddress endpoint;
    private final boolean dialled;
    private final BlockingQueue<byte[]> queue = new LinkedBlockingQueue<>();
    private final AtomicLong queuedBytes = new AtomicLong();
    private volatile @Nullable Report report;
    private volatile long heardAt = System.nanoTime();

    /**
     * @param plain the socket beneath TLS
     * @param port the one that the other node listens on
     * @param report null for a node with {@link StockTcp}, which sends none
     */
    Link(Socket plain, DataInputStream in, DataOutputStream out, int port, boolean dialled, @Nullable Report report) {
        this.plain = plain;
        this.in = in;
        this.out = out;
        this.localAddress = plain.getLocalAddress();
        this.endpoint = new InetSocketAddress(plain.getInetAddress(), port);
        this.dialled = dialled;
        this.report = report;
    }

    /** Reads until the link ends. */
    void run(Consumer<Frames.Frame> onFrame) {
        Thread writer =
                Thread.ofPlatform().daemon().name("link-writer " + endpoint).start(this::write);
        try {
            while (!plain.isClosed()) {
                Frames.Frame frame = Frames.read(in);
                heardAt = System.nanoTime();
                if (frame instanceof Frames.Reported(Report latest)) {
                    report = latest;
                } else {
                    onFrame.accept(frame);
                }
            }
        } catch (IOException e) {
            LOG.debug("The link to {} ended: {}", endpoint, e.toString());
        } finally {
            close();
            writer.interrupt();
        }
    }

    void send(byte[] frame) {
        if (queuedBytes.get() < MAX_QUEUED_BYTES) {
            queuedBytes.addAndGet(frame.length);
            queue.add(frame);
        }
    }

    /** Closing the TLS socket would wait to say goodbye to a node that may not be reading. */
    void close() {
        Util.close(plain);
    }

    @Nullable
    Report report() {
        return report;
    }

    @Nullable
    UUID node() {
        Report latest = report;
        return latest == null ? null : latest.self().id();
    }

    InetAddress localAddress() {
        return localAddress;
    }

    /** Where the other node listens, on this path. */
    InetSocketAddress endpoint() {
        return endpoint;
    }

    boolean wasDialled() {
        return dialled;
    }

    boolean isLive() {
        return wasHeardWithin(LIVE);
    }

    boolean wasHeardWithin(Duration time) {
        return !plain.isClosed() && System.nanoTime() - heardAt < time.toNanos();
    }

    long heardAt() {
        return heardAt;
    }

    private void write() {
        try {
            while (true) {
                byte[] frame = queue.take();
                queuedBytes.addAndGet(-frame.length);
                Frames.write(frame, out);
                if (queue.isEmpty()) {
                    out.flush();
                }
            }
        } catch (IOException | InterruptedException ended) {
            close();
        }
    }
}
