package dev.caravan.worker.link;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.caravan.shared.id.RunnerId;
import dev.caravan.shared.security.ClusterSecurity;
import dev.caravan.shared.state.Endpoint;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.concurrent.TimeUnit;
import java.util.stream.IntStream;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;

/** Two ranks, linked with TLS. */
@Timeout(60)
class MeshAllReduceTest {
    private static final String HOST = "127.0.0.1";
    private static final RunnerId SECOND = new RunnerId("second");

    private final ClusterSecurity security =
            ClusterSecurity.fromKey(ClusterSecurity.newKey().getBytes(UTF_8));
    private final List<BackgroundLoop> loops = List.of(new BackgroundLoop(), new BackgroundLoop());
    private final ExecutorService threads = Executors.newCachedThreadPool();
    private final CompletableFuture<Integer> port = new CompletableFuture<>();

    @AfterEach
    void close() throws InterruptedException {
        threads.shutdownNow();
        for (BackgroundLoop loop : loops) {
            loop.group().shutdownGracefully(0, 1, TimeUnit.SECONDS).sync();
        }
    }

    @Test
    void ranksAddUpTheSameSumAndRefuseDifferentOnesOfOneSize() {
        float[][] values = {{1, 2}, {10, 20}};
        List<Future<?>> ranks = IntStream.range(0, 2)
                .<Future<?>>mapToObj(rank -> threads.submit(() -> {
                    MeshAllReduce mesh = connect(rank);
                    mesh.sum(MemorySegment.ofArray(values[rank]), 2, 7);
                    mesh.sum(MemorySegment.ofArray(values[rank]), 2, 9 + rank);
                    return null;
                }))
                .toList();

        for (int rank = 0; rank < 2; rank++) {
            assertThatThrownBy(ranks.get(rank)::get)
                    .hasMessageContainingAll("different sums", "layer 1's dense", "layer 1's experts");
            assertThat(values[rank]).containsExactly(11, 22);
        }
    }

    private MeshAllReduce connect(int rank) throws IOException {
        BackgroundLoop loop = loops.get(rank);
        LinkHub hub = new LinkHub(rank, loop, security, () -> {}, Duration.ofMinutes(1));
        if (rank == 0) {
            hub.openSession();
            hub.awaitSession();
            hub.dial(1, SECOND, new Endpoint(HOST, port.join()));
        } else {
            port.complete(hub.listen(SECOND, HOST, loop.group()));
            hub.awaitSession();
        }
        MeshAllReduce mesh = new MeshAllReduce(rank, 2);
        mesh.connect(hub);
        return mesh;
    }
}
