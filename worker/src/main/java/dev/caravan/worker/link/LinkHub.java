package dev.caravan.worker.link;

import com.google.common.base.Splitter;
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
import java.time.Duration;
import java.util.List;
import java.util.Objects;
import java.util.Queue;
import java.util.UUID;
import java.util.concurrent.ConcurrentLinkedQueue;
import java.util.concurrent.TimeUnit;
import java.util.function.IntFunction;
import org.jspecify.annotations.Nullable;

/** One runner's links, through the {@link Session}s that the driver opens one after another. */
public final class LinkHub {
    /** On a call that takes over a link. It lists the hosts at which the callee should reach each rank, or none. */
    static final Metadata.Key<String> MOVES = Metadata.Key.of("caravan-moves", Metadata.ASCII_STRING_MARSHALLER);

    private static final String SERVICE = "caravan.link.Shard";
    private static final Metadata.Key<String> RANK = Metadata.Key.of("caravan-rank", Metadata.ASCII_STRING_MARSHALLER);
    private static final Metadata.Key<String> SESSION =
            Metadata.Key.of("caravan-session", Metadata.ASCII_STRING_MARSHALLER);
    private static final Metadata.Key<String> OPENS =
            Metadata.Key.of("caravan-opens", Metadata.ASCII_STRING_MARSHALLER);
    private static final long WAIT_NANOS = TimeUnit.SECONDS.toNanos(1);
    /** With this threshold, a call is "ready" exactly when none of its bytes wait for the socket. */
    private static final int NOTHING_PENDING = 1;

    /** Of waiting, not of computing. The other end must finish its step first. */
    private static final Duration LONGEST_MOVE = Duration.ofSeconds(15);

    private final int rank;
    private final Duration longestMove;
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
        this(rank, loop, security, onWait, LONGEST_MOVE);
    }

    LinkHub(int rank, LinkLoop loop, ClusterSecurity security, Runnable onWait, Duration longestMove) {
        this.longestMove = longestMove;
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
        Dialler dialler = new Dialler(
                this,
                current,
                peer,
                endpoint,
                target -> RunnerCalls.channel(runner, target, security, loop.group())
                        .build());
        current.diallers().add(dialler);
        dialler.connect();
    }

    /**
     * On the driver: moves the session's links, its own and those between other runners, while steps go on. For any
     * thread.
     *
     * @param hostsFrom gives, for a rank, the host at which it should reach each rank
     */
    public synchronized void moveLinks(IntFunction<List<String>> hostsFrom) {
        move(latest, hostsFrom.apply(rank), hostsFrom);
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
        long start = System.nanoTime();
        loop.await(WAIT_NANOS);
        long waited = System.nanoTime() - start;
        for (Dialler dialler : current.diallers()) {
            dialler.noteWait(waited, longestMove);
        }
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

    Metadata headers(Session session) {
        Metadata headers = new Metadata();
        headers.put(RANK, Integer.toString(rank));
        headers.put(SESSION, session.token());
        headers.put(OPENS, Boolean.toString(drives));
        return headers;
    }

    ClientCall<Frame, Frame> newCall(ManagedChannel channel) {
        return channel.newCall(exchange, CallOptions.DEFAULT.withOnReadyThreshold(NOTHING_PENDING));
    }

    private static void move(Session session, List<String> hosts, IntFunction<List<String>> passedOn) {
        session.onComputeThread(() -> session.diallers()
                .forEach(dialler -> dialler.moveTo(hosts.get(dialler.peer()), passedOn.apply(dialler.peer()))));
    }

    private ServerCall.Listener<Frame> accept(ServerCall<Frame, Frame> call, Metadata headers) {
        int peer = Integer.parseInt(Objects.requireNonNull(headers.get(RANK)));
        String moves = headers.get(MOVES);
        Carrier carrier = Carrier.of(call);
        boolean opens = moves == null && Boolean.parseBoolean(headers.get(OPENS));
        Session session = join(Objects.requireNonNullElse(headers.get(SESSION), ""), opens, carrier);
        if (session == null) {
            carrier.end(Status.UNAVAILABLE.withDescription("the runners are being linked again"));
            return new ServerCall.Listener<>() {};
        }
        Link link = moves == null ? new Link(this) : Objects.requireNonNull(session.linkTo(peer));
        link.receiveOn(carrier);
        call.setOnReadyThreshold(NOTHING_PENDING);
        call.sendHeaders(new Metadata());
        call.request(Integer.MAX_VALUE);
        if (moves == null) {
            link.sendOn(carrier);
            session.establish(peer, link);
        } else if (!moves.isEmpty()) {
            move(session, Splitter.on(' ').splitToList(moves), _ -> List.of());
        }
        return new ServerCall.Listener<>() {
            @Override
            public void onMessage(Frame frame) {
                link.deliver(carrier, frame);
            }

            @Override
            public void onHalfClose() {
                Carrier next = link.retire(carrier);
                if (next != null) {
                    session.onComputeThread(() -> link.sendOn(next));
                }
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
    private synchronized @Nullable Session join(String token, boolean opens, Carrier carrier) {
        if (opens && !token.equals(latest.token())) {
            open(token);
        }
        if (!token.equals(latest.token()) || latest.isLost()) {
            return null;
        }
        latest.onClose(() -> carrier.end(Status.UNAVAILABLE.withDescription("that shard lost another link")));
        return latest;
    }

    private synchronized void open(String token) {
        latest.lose("The runners are being linked again");
        latest = new Session(token, loop);
        opened.add(latest);
        loop.wake();
    }
}
