package dev.caravan.api.http;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import java.io.ByteArrayInputStream;
import java.net.InetAddress;
import java.net.Socket;
import java.net.URI;
import java.net.http.HttpClient;
import java.net.http.HttpRequest;
import java.net.http.HttpResponse;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.OptionalInt;
import java.util.Random;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Semaphore;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.Function;
import java.util.stream.Stream;
import net.jqwik.api.ForAll;
import net.jqwik.api.Property;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;

@Timeout(60)
class BodyBudgetTest {
    private static final int MIB = 1 << 20;

    private final BodyBudget budget = new BodyBudget(16 * MIB);

    @Property(seed = "21", tries = 200)
    void everyoneGetsInWithinTheBudgetAndLargeOnesInTheirOrder(@ForAll long seed) {
        Random random = new Random(seed);
        Map<BodyBudget.Share, Integer> holding = new LinkedHashMap<>();
        List<Integer> largeLetIn = new ArrayList<>();
        AtomicInteger letIn = new AtomicInteger();
        for (int arrived = 0; arrived < 60 || !holding.isEmpty(); ) {
            if (arrived < 60 && (holding.isEmpty() || random.nextInt(3) > 0)) {
                int number = arrived++;
                int size = random.nextBoolean() ? random.nextInt(1, MIB) : random.nextInt(MIB + 1, 10 * MIB);
                BodyBudget.Share share = budget.newShare();
                share.await(size, () -> {
                    holding.put(share, size);
                    letIn.incrementAndGet();
                    if (size > MIB) {
                        largeLetIn.add(number);
                    }
                });
            } else {
                BodyBudget.Share leaving = List.copyOf(holding.keySet()).get(random.nextInt(holding.size()));
                holding.remove(leaving);
                leaving.close();
            }
            assertThat(holding.values().stream().mapToLong(size -> size).sum()).isLessThanOrEqualTo(16 * MIB);
        }
        assertThat(letIn).hasValue(60);
        assertThat(largeLetIn).isSorted();
    }

    @Test
    void whatTurnsUpLaterIsRefusedWhileOthersHoldTheMemoryAndPastTheLimitForOne() {
        BodyBudget.Share first = budget.newShare();
        BodyBudget.Share second = budget.newShare();
        first.add(100 * MIB);

        assertThatThrownBy(() -> second.add(2 * MIB)).hasMessageContaining("Try again");
        assertThatThrownBy(() -> first.add(29 * MIB)).hasMessageContaining("128 MiB");
        second.add(MIB);
        first.close();
        second.add(2 * MIB);
    }

    @Test
    void aLargeRequestWaitsUnreadWhileSmallOnesPassAndOneThatHangsUpFreesItsPlace() throws Exception {
        Semaphore begun = new Semaphore(0);
        Semaphore mayEnd = new Semaphore(0);
        Router router = new Router();
        router.add("POST", "/echo", Access.INFERENCE, exchange -> {
            String text = exchange.body().at("text").text("");
            if (text.length() > MIB) {
                begun.release();
                mayEnd.acquire();
            }
            exchange.reply(Json.of(text.length()));
        });
        HttpSettings settings = new HttpSettings("127.0.0.1", OptionalInt.of(0), null, null, List.of(), 0, null);
        try (HttpServer server = new HttpServer(settings, budget);
                HttpClient client = HttpClient.newBuilder()
                        .version(HttpClient.Version.HTTP_1_1)
                        .build()) {
            server.serve(router, (_, _, _) -> {});
            Function<HttpRequest.BodyPublisher, CompletableFuture<HttpResponse<String>>> send =
                    body -> client.sendAsync(
                            HttpRequest.newBuilder(URI.create("http://127.0.0.1:" + server.port() + "/echo"))
                                    .POST(body)
                                    .build(),
                            HttpResponse.BodyHandlers.ofString());
            byte[] large = Json.object("text", "x".repeat(8 * MIB)).toString().getBytes(UTF_8);
            try (Socket quitter = new Socket(InetAddress.getLoopbackAddress(), server.port())) {
                quitter.getOutputStream()
                        .write("POST /echo HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9000000\r\n\r\n{"
                                .getBytes(UTF_8));
            }
            var first = send.apply(HttpRequest.BodyPublishers.ofByteArray(large));
            begun.acquire();
            var sized = send.apply(HttpRequest.BodyPublishers.ofByteArray(large));
            var chunked = send.apply(HttpRequest.BodyPublishers.ofInputStream(() -> new ByteArrayInputStream(large)));

            assertThat(send.apply(HttpRequest.BodyPublishers.ofString("{\"text\": \"abc\"}"))
                            .join()
                            .body())
                    .isEqualTo("3");
            assertThat(begun.tryAcquire(300, TimeUnit.MILLISECONDS)).isFalse();
            mayEnd.release(3);
            assertThat(Stream.of(first, sized, chunked)
                            .map(answer -> answer.join().body()))
                    .containsOnly("" + 8 * MIB);

            HttpResponse<String> tooMany = send.apply(
                            HttpRequest.BodyPublishers.ofString("{\"a\": [" + "{},".repeat(2_000_000) + "0]}"))
                    .join();
            assertThat(tooMany.statusCode()).isEqualTo(413);
            assertThat(tooMany.body()).contains("2,000,000 JSON values");
        }
    }
}
