package dev.caravan.worker.link;

import dev.caravan.shared.id.RunnerId;
import dev.caravan.shared.security.ClusterSecurity;
import dev.caravan.shared.state.Endpoint;
import io.grpc.CallOptions;
import io.grpc.ClientCall;
import io.grpc.ManagedChannel;
import io.grpc.Metadata;
import io.grpc.MethodDescriptor;
import io.grpc.Server;
import io.grpc.ServerCall;
import io.grpc.ServerServiceDefinition;
import io.grpc.Status;
import io.netty.channel.EventLoopGroup;
import java.io.IOException;
import java.util.Objects;
import java.util.Queue;
import java.util.UUID;
import java.util.concurrent.ConcurrentLinkedQueue;
import java.util.concurrent.TimeUnit;
import org.jspecify.annotations.Nullable;

/** One runner's links, through the {@link Session}s that the driver opens one after another. */
public final class LinkHub {
    private static final String SERVICE = "caravan.link.Shard";
    private static final Metadata.Key<String> RANK = Metadata.Key.of("caravan-rank", Metadata.ASCII_STRING_MARSHALLER);
    private static final Metadata.Key<String> SESSION =
            Metadata.Key.of("caravan-session", Metadata.ASCII_STRING_MARSHALLER);
    private static final Metadata.Key<String> OPENS =
            Metadata.Key.of("caravan-opens", Metadata.ASCII_STRING_MARSHALLER);
    private static final long WAIT_NANOS = TimeUnit.SECONDS.toNanos(1);
    /** With this threshold, a call is "ready" exactly when none of its bytes wait for the socket. */
    private static final int NOTHING_PENDING = 1;

    private final int rank;
    private final LinkLoop loop;
    private final ClusterSecurity security;
    private final Runnable onWait;
    private final FrameMarshaller frames = new FrameMarshaller();
    private final MethodDescriptor<Frame, Frame> exchange = MethodDescriptor.newBuilder(frames, frames)
            .setType(MethodDescriptor.MethodType.BIDI_STREAMING)
            .setFullMethodName(MethodDescriptor.generateFullMethodName(SERVICE, "Exchange"))
            .build();

    /** Those that have been opened, and that the compute thread has not come to yet. */
    private final Queue<Session> opened = new ConcurrentLinkedQueue<>();

    private Session latest;
    private Session current;
    private volatile boolean drives;

    /** {@code onWait} is called whenever the compute thread is found waiting, which shows that it is not stuck. */
    public LinkHub(int rank, LinkLoop loop, ClusterSecurity security, Runnable onWait) {
        this.rank = rank;
        this.loop = loop;
        this.security = security;
        this.onWait = onWait;
        this.latest = new Session("", loop);
        this.current = latest;
    }

    /** Starts to accept links, and returns the port. */
    public int listen(RunnerId runner, String address, EventLoopGroup acceptor) throws IOException {
        Server server = RunnerCalls.server(runner, address, security, acceptor, loop.group())
                .directExecutor()
                .addService(ServerServiceDefinition.builder(SERVICE)
                        .addMethod(exchange, this::accept)
                        .build())
                .build();
        return server.start().getPort();
    }

    /** On the driver: ends the present session, and opens another. For any thread. */
    public void openSession() {
        drives = true;
        open(UUID.randomUUID().toString());
    }

    /** For any thread. */
    public synchronized void endSession(String cause) {
        latest.lose(cause);
    }

    public void closeSession() {
        current.close();
    }

    /** Closes the present session's links, and waits until the driver opens another. */
    public void awaitSession() {
        closeSession();
        Session next;
        while ((next = opened.poll()) == null) {
            onWait.run();
            loop.await(WAIT_NANOS);
        }
        current = next;
    }

    /** Starts to connect; {@link #linkTo} waits for the result. */
    public void dial(int peer, RunnerId runner, Endpoint endpoint) {
        ManagedChannel channel =
                RunnerCalls.channel(runner, endpoint, security, loop.group()).build();
        Session session = current;
        session.onClose(channel::shutdownNow);
        ClientCall<Frame, Frame> call =
                channel.newCall(exchange, CallOptions.DEFAULT.withOnReadyThreshold(NOTHING_PENDING));
        Link link = new Link(this, call::sendMessage, call::isReady);
        Metadata headers = new Metadata();
        headers.put(RANK, Integer.toString(rank));
        headers.put(SESSION, session.token());
        headers.put(OPENS, Boolean.toString(drives));
        call.start(
                new ClientCall.Listener<>() {
                    @Override
                    public void onHeaders(Metadata reply) {
                        session.establish(peer, link);
                    }

                    @Override
                    public void onMessage(Frame frame) {
                        link.deliver(frame);
                    }

                    @Override
                    public void onReady() {
                        loop.wake();
                    }

                    @Override
                    public void onClose(Status status, Metadata trailers) {
                        Throwable cause = status.getCause();
                        session.lose("The link to shard %d at %s failed: %s"
                                .formatted(
                                        peer, endpoint, cause == null ? status.getDescription() : cause.getMessage()));
                    }
                },
                headers);
        call.request(Integer.MAX_VALUE);
    }

    /** Waits until a rank has dialled in or answered. */
    public Link linkTo(int peer) {
        Link link;
        while ((link = current.linkTo(peer)) == null) {
            await();
        }
        return link;
    }

    /** Waits for a frame, a wake-up or a second. */
    public void await() {
        check();
        onWait.run();
        loop.await(WAIT_NANOS);
        check();
    }

    public LinkLoop loop() {
        return loop;
    }

    void check() {
        current.check();
    }

    void recycle(Frame frame) {
        frames.recycle(frame);
    }

    private ServerCall.Listener<Frame> accept(ServerCall<Frame, Frame> call, Metadata headers) {
        int peer = Integer.parseInt(Objects.requireNonNull(headers.get(RANK)));
        Session session = join(
                Objects.requireNonNullElse(headers.get(SESSION), ""), Boolean.parseBoolean(headers.get(OPENS)), call);
        if (session == null) {
            call.close(Status.UNAVAILABLE.withDescription("the runners are being linked again"), new Metadata());
            return new ServerCall.Listener<>() {};
        }
        Link link = new Link(this, call::sendMessage, call::isReady);
        call.setOnReadyThreshold(NOTHING_PENDING);
        call.sendHeaders(new Metadata());
        call.request(Integer.MAX_VALUE);
        session.establish(peer, link);
        return new ServerCall.Listener<>() {
            @Override
            public void onMessage(Frame frame) {
                link.deliver(frame);
            }

            @Override
            public void onReady() {
                loop.wake();
            }

            @Override
            public void onCancel() {
                session.lose("The link from shard %d closed".formatted(peer));
            }
        };
    }

    /** Only the driver's call opens a session. Null for a call that belongs to one that is over. */
    private synchronized @Nullable Session join(String token, boolean opens, ServerCall<Frame, Frame> call) {
        if (opens && !token.equals(latest.token())) {
            open(token);
        }
        if (!token.equals(latest.token()) || latest.isLost()) {
            return null;
        }
        latest.onClose(
                () -> call.close(Status.UNAVAILABLE.withDescription("that shard lost another link"), new Metadata()));
        return latest;
    }

    private synchronized void open(String token) {
        latest.lose("The runners are being linked again");
        latest = new Session(token, loop);
        opened.add(latest);
        loop.wake();
    }
}
