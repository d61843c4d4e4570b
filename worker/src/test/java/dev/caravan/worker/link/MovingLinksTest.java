package dev.caravan.worker.link;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.awaitility.Awaitility.await;
import static org.junit.jupiter.api.Assumptions.abort;

import dev.caravan.shared.id.RunnerId;
import dev.caravan.shared.security.ClusterSecurity;
import dev.caravan.shared.state.Endpoint;
import java.io.IOException;
import java.net.BindException;
import java.net.InetAddress;
import java.net.ServerSocket;
import java.net.Socket;
import java.time.Duration;
import java.util.Collections;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** Three runners' links, with TLS, change paths while numbered frames go both ways on each. */
@Timeout(120)
class MovingLinksTest {
    private static final int RANKS = 3;
    private static final String DIRECT = "127.0.0.1";
    /** Through a relay that delays, so that frames on the direct path overtake those on this one. */
    private static final String SLOW = "127.0.0.2";
    /** How many frames each end sends before it waits for the other's. */
    private static final int AHEAD = 20;

    private final ClusterSecurity security =
            ClusterSecurity.fromKey(ClusterSecurity.newKey().getBytes(UTF_8));
    private final ExecutorService threads = Executors.newCachedThreadPool();
    private final List<AutoCloseable> opened = new CopyOnWriteArrayList<>();
    private final List<CompletableFuture<Integer>> ports =
            Stream.generate(CompletableFuture<Integer>::new).limit(RANKS).toList();
    private final CompletableFuture<LinkHub> driver = new CompletableFuture<>();
    private final CompletableFuture<Void> driverLinked = new CompletableFuture<>();
    private final AtomicInteger relayed = new AtomicInteger();
    private final AtomicInteger rounds = new AtomicInteger();
    private volatile boolean stopping;
    private volatile boolean slowPathIsDead;
    private Duration longestMove = Duration.ofMinutes(1);

    @AfterEach
    void close() throws Exception {
        stopping = true;
        for (AutoCloseable resource : opened) {
            resource.close();
        }
        threads.shutdownNow();
    }

    @ParameterizedTest
    @ValueSource(booleans = {false, true})
    void noFrameIsLostOrOvertakenAndTheOldPathIsLeft(boolean inline) throws Exception {
        relay(0);
        List<Future<?>> runners = IntStream.range(0, RANKS)
                .<Future<?>>mapToObj(rank -> threads.submit(() -> exchange(rank, inline)))
                .toList();
        awaitTraffic(runners, RANKS);
        for (int move = 0; move < 2; move++) {
            moveTo(DIRECT);
            awaitTraffic(runners, 0);
            // Orders that come faster than moves finish: the last one holds.
            List.of(SLOW, DIRECT, SLOW).forEach(this::moveTo);
            awaitTraffic(runners, RANKS);
        }
    }

    @ParameterizedTest
    @ValueSource(booleans = {false, true})
    void aMoveFromAPathThatHasJustDiedLosesTheLinksInsteadOfHanging(boolean inline) throws Exception {
        relay(0);
        longestMove = Duration.ofMillis(200);
        List<Future<?>> runners = IntStream.range(0, RANKS)
                .<Future<?>>mapToObj(rank -> threads.submit(() -> exchange(rank, inline)))
                .toList();
        awaitTraffic(runners, RANKS);

        slowPathIsDead = true;
        moveTo(DIRECT);

        assertThatThrownBy(() -> runners.getFirst().get(40, TimeUnit.SECONDS))
                .hasCauseInstanceOf(LinkLostException.class)
                .hasMessageContaining("did not finish its move");
    }

    private void moveTo(String host) {
        driver.join().moveLinks(_ -> Collections.nCopies(RANKS, host));
    }

    private void awaitTraffic(List<Future<?>> runners, int linksOnSlowPath) {
        for (int look = 0; look < 2; look++) {
            int before = rounds.get();
            await().atMost(Duration.ofSeconds(40))
                    .pollInterval(Duration.ofMillis(10))
                    .failFast(() -> {
                        for (Future<?> runner : runners) {
                            assertThat(runner.isDone() ? runner.get() : null).isNull();
                        }
                    })
                    .until(() -> relayed.get() == linksOnSlowPath && rounds.get() > before + 2 * AHEAD * RANKS);
        }
    }

    /** As tensor ranks are wired: the driver is rank 0, and each rank dials the higher ones. */
    private Void exchange(int rank, boolean inline) throws IOException {
        BackgroundLoop background = new BackgroundLoop();
        opened.add(() ->
                background.group().shutdownGracefully(0, 1, TimeUnit.SECONDS).sync());
        LinkHub hub = new LinkHub(
                rank,
                inline ? new InlineLoop() : background,
                security,
                () -> {
                    if (stopping) {
                        throw new LinkLostException("The test is over");
                    }
                },
                longestMove);
        if (rank == 0) {
            hub.openSession();
            driver.complete(hub);
        } else {
            ports.get(rank).complete(relay(hub.listen(idOf(rank), DIRECT, background.group())));
        }
        hub.awaitSession();
        while (rank > 0 && !driverLinked.isDone()) {
            hub.loop().await(1_000_000);
        }
        for (int peer = rank + 1; peer < RANKS; peer++) {
            hub.dial(peer, idOf(peer), new Endpoint(SLOW, ports.get(peer).join()));
        }
        List<Link> links = IntStream.range(0, RANKS)
                .filter(peer -> peer != rank)
                .mapToObj(hub::linkTo)
                .toList();
        driverLinked.complete(null);
        for (int number = 0; !stopping; number++) {
            for (Link link : links) {
                link.send(new Frame().putInt(number));
                link.flush();
                if (number >= AHEAD) {
                    assertThat(link.take().getInt()).isEqualTo(number - AHEAD);
                }
            }
            rounds.incrementAndGet();
        }
        return null;
    }

    /** Passes connections to that port on from the other address. */
    private int relay(int port) throws IOException {
        ServerSocket listener;
        try {
            listener = new ServerSocket(port, RANKS, InetAddress.ofLiteral(SLOW));
        } catch (BindException e) {
            return abort("this system has only one loopback address");
        }
        opened.add(listener);
        var _ = threads.submit(() -> {
            while (true) {
                Socket caller = listener.accept();
                Socket callee = new Socket(InetAddress.ofLiteral(DIRECT), port);
                opened.addAll(List.of(caller, callee));
                relayed.incrementAndGet();
                threads.execute(() -> pass(callee, caller));
                threads.execute(() -> {
                    pass(caller, callee);
                    relayed.decrementAndGet();
                });
            }
        });
        return port;
    }

    private void pass(Socket from, Socket to) {
        byte[] bytes = new byte[1 << 16];
        try (to) {
            to.setTcpNoDelay(true);
            for (int count; (count = from.getInputStream().read(bytes)) > 0; ) {
                Thread.sleep(10);
                to.getOutputStream().write(bytes, 0, slowPathIsDead ? 0 : count);
            }
        } catch (IOException | InterruptedException closed) {
            // Either end may go first.
        }
    }

    private static RunnerId idOf(int rank) {
        return new RunnerId("runner-" + rank);
    }
}
