package dev.caravan.api.http;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.netty.buffer.Unpooled;
import io.netty.channel.embedded.EmbeddedChannel;
import io.netty.handler.codec.http.websocketx.TextWebSocketFrame;
import java.net.URI;
import java.net.http.HttpClient;
import java.net.http.WebSocket;
import java.net.http.WebSocketHandshakeException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.OptionalInt;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.CompletionStage;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.concurrent.Semaphore;
import java.util.concurrent.TimeUnit;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** A WebSocket has the keys, the origin check and the limits that requests have. */
@Timeout(60)
class WebSocketTest {
    private static final int MIB = 1 << 20;

    private final List<InferenceKey> keys = new CopyOnWriteArrayList<>(List.of(new InferenceKey("alice", "dummy-a")));
    private final BlockingQueue<String> received = new LinkedBlockingQueue<>();
    private final Semaphore cancelled = new Semaphore(0);
    private final BodyBudget budget = new BodyBudget(16 * MIB);
    private final HttpClient client = HttpClient.newHttpClient();
    private HttpServer server;

    @BeforeEach
    void serve() {
        Router router = new Router();
        router.add(
                "GET",
                "/echo",
                Access.INFERENCE,
                exchange -> exchange.upgrade(new WebSocketSession(
                        new Cancellation(), message -> message.at("text").required())));
        router.add("POST", "/echo", Access.INFERENCE, exchange -> {
            String text = exchange.body().at("text").text();
            EventStream stream = exchange.stream(EventStream.Format.SERVER_SENT, (_, _) -> {});
            stream.comment("ignored", Json.object());
            stream.sendTyped(Json.object("type", "echo", "start", text.substring(0, 1), "length", text.length()));
            if (text.equals("wait") && exchange.cancellation().await(Duration.ofSeconds(50))) {
                cancelled.release();
            }
            stream.sendDone();
        });
        server = new HttpServer(
                new HttpSettings(
                        "127.0.0.1",
                        OptionalInt.of(0),
                        "dummy",
                        null,
                        List.of(),
                        6,
                        null,
                        new KeyPolicy(() -> keys, false, false)),
                budget);
        server.serve(router, (_, _, _) -> {});
    }

    @AfterEach
    void stop() {
        client.shutdownNow();
        server.close();
    }

    private WebSocket open(String key, String origin) {
        return client.newWebSocketBuilder()
                .header("Authorization", "Bearer " + key)
                .header("Origin", origin.isEmpty() ? "http://127.0.0.1:" + server.port() : origin)
                .buildAsync(URI.create("ws://127.0.0.1:" + server.port() + "/v1/echo"), new WebSocket.Listener() {
                    @Override
                    public CompletionStage<?> onText(WebSocket socket, CharSequence text, boolean last) {
                        received.add(text.toString());
                        socket.request(1);
                        return null;
                    }
                })
                .join();
    }

    private String ask(WebSocket socket, String message) throws InterruptedException {
        socket.sendText(message, true).join();
        return received.take();
    }

    private static String saying(String text) {
        return Json.object("text", text).toString();
    }

    @ParameterizedTest
    @CsvSource({"wrong, '', 401", "dummy, http://elsewhere.test, 403"})
    void aStrangerIsTurnedAwayAtTheHandshake(String key, String origin, int status) {
        assertThatThrownBy(() -> open(key, origin))
                .cause()
                .isInstanceOfSatisfying(
                        WebSocketHandshakeException.class,
                        refusal ->
                                assertThat(refusal.getResponse().statusCode()).isEqualTo(status));
    }

    @Test
    void eachMessageIsARequestThatCountsAndNeedsTheKeyStill() throws Exception {
        WebSocket socket = open("dummy-a", "");
        assertThat(ask(socket, saying("\u00e9t\u00e9")))
                .isEqualTo("{\"type\":\"echo\",\"start\":\"\u00e9\",\"length\":3}");
        assertThat(ask(socket, "{"))
                .contains("\"type\":\"error\",\"status\":400", "not valid JSON", "invalid_request\"");
        assertThat(ask(socket, "{}")).contains("text is required");
        assertThat(ask(socket, saying("x".repeat(3 * MIB)))).contains("\"length\":" + 3 * MIB);
        socket.sendText("{\"text\": \"" + "x".repeat(17 * MIB), false).join();
        assertThat(ask(socket, "x".repeat(17 * MIB) + "\"}")).contains("\"status\":413");
        // The allowance grows back meanwhile.
        List<String> answers = new ArrayList<>();
        for (int more = 0; more < 6; more++) {
            answers.add(ask(socket, saying("x")));
        }
        assertThat(answers.getLast()).contains("\"status\":429");
        keys.clear();
        assertThat(ask(socket, saying("x"))).contains("\"status\":401");
    }

    @Test
    void hangingUpCancelsTheAnswer() throws Exception {
        WebSocket socket = open("dummy", "");
        ask(socket, saying("wait"));
        socket.sendClose(WebSocket.NORMAL_CLOSURE, "").join();
        assertThat(cancelled.tryAcquire(30, TimeUnit.SECONDS)).isTrue();
    }

    @Test
    void aFrameIsHeldToTheBudgetWhileItArrives() {
        budget.newShare().add(11 * MIB);
        EmbeddedChannel channel = new EmbeddedChannel(new FrameMeter(budget.newShare()));
        assertThat(channel.writeInbound(Unpooled.wrappedBuffer(new byte[MIB]))).isTrue();
        channel.writeInbound(Unpooled.wrappedBuffer(new byte[MIB]));
        assertThat(channel.<TextWebSocketFrame>readOutbound().text()).contains("\"status\":429");
        assertThat(channel.isOpen()).isFalse();
    }
}
