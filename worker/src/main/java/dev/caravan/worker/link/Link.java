package dev.caravan.worker.link;

import io.grpc.Status;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.Objects;
import java.util.concurrent.ArrayBlockingQueue;
import java.util.concurrent.BlockingQueue;
import org.jspecify.annotations.Nullable;

/**
 * An ordered stream of frames to and from one other runner. For the compute thread.
 *
 * <p>It can move to another network path in mid-step, and lose no frame. The end that dialled opens a second {@link
 * Carrier}, and once that is answered, ends its half of the first. The other end then ends its half too. Each sends on
 * the new carrier from then on, and holds back what comes on it until the old one has ended.
 */
public final class Link {
    /** The driver keeps far fewer steps than this in flight. */
    private static final int INBOX_CAPACITY = 1024;

    /** A frame that is this late may be from a runner that shares the core, and cannot send it until it has its turn. */
    private static final long YIELD_AFTER_NANOS = 100_000;

    private final LinkHub hub;
    private final BlockingQueue<Frame> inbox = new ArrayBlockingQueue<>(INBOX_CAPACITY);
    /** Oldest first. There are two while it moves. */
    private final Deque<Carrier> receiving = new ArrayDeque<>();

    private @Nullable Carrier sending;

    Link(LinkHub hub) {
        this.hub = hub;
    }

    /** Queues a copy of the frame, which may be refilled at once. */
    public void send(Frame frame) {
        hub.check();
        Objects.requireNonNull(sending).send(frame);
    }

    /** Waits until all that was sent has reached the socket. An inline loop writes nothing while it computes. */
    public void flush() {
        hub.loop().pump();
        while (!Objects.requireNonNull(sending).isWritten()) {
            hub.await();
        }
    }

    /** The next frame, if one has come. Give it back with {@link #recycle}. */
    public @Nullable Frame poll() {
        hub.check();
        return inbox.poll();
    }

    public Frame take() {
        return take(0);
    }

    /** Waits for the next frame, without sleeping at first: waking up takes longer than an exchange. */
    @SuppressWarnings("ThreadPriorityCheck") // Only speed depends on the yield.
    public Frame take(long spinNanos) {
        long start = System.nanoTime();
        Frame frame;
        while ((frame = poll()) == null) {
            long waited = System.nanoTime() - start;
            if (waited >= spinNanos) {
                hub.await();
                continue;
            }
            if (waited > YIELD_AFTER_NANOS) {
                Thread.yield();
            }
            hub.loop().pump();
        }
        return frame;
    }

    public void recycle(Frame frame) {
        hub.recycle(frame);
    }

    /** The first call may come from any thread, before the link is handed to the compute thread. */
    void sendOn(Carrier carrier) {
        if (sending != null) {
            sending.end(Status.OK);
        }
        sending = carrier;
    }

    synchronized void receiveOn(Carrier carrier) {
        receiving.add(carrier);
    }

    synchronized void deliver(Carrier carrier, Frame frame) {
        (carrier.equals(receiving.getFirst()) ? inbox : carrier.early).add(frame);
        hub.loop().wake();
    }

    /** Nothing more will come on a carrier. Returns the one that takes over, or null if the link was not moving. */
    synchronized @Nullable Carrier retire(Carrier carrier) {
        if (receiving.size() < 2 || !carrier.equals(receiving.getFirst())) {
            return null;
        }
        receiving.removeFirst();
        Carrier next = receiving.getFirst();
        inbox.addAll(next.early);
        next.early.clear();
        hub.loop().wake();
        return next;
    }
}
