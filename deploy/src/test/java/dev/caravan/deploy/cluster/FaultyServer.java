package dev.caravan.deploy.cluster;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.sun.net.httpserver.Headers;
import com.sun.net.httpserver.HttpExchange;
import com.sun.net.httpserver.HttpServer;
import dev.caravan.api.http.Json;
import java.io.IOException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.CountDownLatch;

/** Another server on loopback, which misbehaves as the model in the request says, and keeps what it was sent. */
final class FaultyServer implements AutoCloseable {
    record Seen(String path, Headers headers, String body) {}

    static final String PIECE =
            "data: {\"id\": \"resp_1\", \"choices\": [{\"delta\": {\"content\": \"Hi\"}, \"finish_reason\": null}]}\r\n\r\n";

    final List<Seen> seen = new CopyOnWriteArrayList<>();

    /** Counts down when a client of the endless model has hung up. */
    final CountDownLatch abandoned = new CountDownLatch(1);

    private final HttpServer server = HttpServer.create(new InetSocketAddress(InetAddress.getLoopbackAddress(), 0), 0);

    FaultyServer() throws IOException {
        server.setExecutor(Thread::startVirtualThread);
        server.createContext("/", exchange -> {
            try {
                answer(exchange);
                exchange.close();
            } catch (InterruptedException e) {
                throw new IOException(e);
            }
        });
        server.start();
    }

    String url() {
        return "http://127.0.0.1:" + server.getAddress().getPort();
    }

    private void answer(HttpExchange exchange) throws IOException, InterruptedException {
        String body = new String(exchange.getRequestBody().readAllBytes(), UTF_8);
        seen.add(new Seen(exchange.getRequestURI().getPath(), exchange.getRequestHeaders(), body));
        String key = exchange.getRequestHeaders().getFirst("Authorization");
        String model = Json.objectIn(body).path("model").asText();
        switch (model) {
            // OpenAI's refusal quotes a part of the key.
            case "unauthorized" ->
                send(
                        exchange,
                        401,
                        "application/json",
                        "{\"error\": {\"message\": \"Incorrect API key provided: " + key + "\"}}");
            case "limited" -> {
                exchange.getResponseHeaders().set("Retry-After", "7");
                send(exchange, 429, "application/json", "{\"error\": {\"message\": \"Slow down, " + key + "\"}}");
            }
            case "gateway" -> send(exchange, 502, "text/html", "<html>Bad Gateway</html>");
            case "moved" -> {
                exchange.getResponseHeaders().set("Location", url() + "/elsewhere");
                send(exchange, 307, "text/plain", "Moved");
            }
            case "silent" -> Thread.sleep(Duration.ofSeconds(20));
            case "speaker" -> send(exchange, 200, "audio/mpeg", "ID3" + "a".repeat(3 << 20));
            case "stalls", "cut", "ends-early", "endless" -> stream(exchange, model);
            default ->
                send(
                        exchange,
                        200,
                        "application/json",
                        "{\"id\": \"resp_9\", \"usage\": {\"input_tokens\": 11, \"output_tokens\": 3}}");
        }
    }

    private void stream(HttpExchange exchange, String model) throws IOException, InterruptedException {
        boolean lines = exchange.getRequestURI().getPath().startsWith("/api/");
        send(
                exchange,
                200,
                lines ? "application/x-ndjson" : "text/event-stream; charset=utf-8",
                lines ? "{\"done\": false}\n" : PIECE);
        if (model.equals("stalls")) {
            Thread.sleep(Duration.ofSeconds(20));
        } else if (model.equals("cut")) {
            write(exchange, "data: {\"half");
            throw new IOException("The server drops the connection of a handler that throws");
        }
        try {
            for (int piece = 0; piece < 1200 && model.equals("endless"); piece++) {
                write(exchange, PIECE);
                Thread.sleep(50);
            }
        } catch (IOException hungUp) {
            abandoned.countDown();
        }
    }

    private static void send(HttpExchange exchange, int status, String type, String body) throws IOException {
        exchange.getResponseHeaders().set("Content-Type", type);
        exchange.sendResponseHeaders(status, 0);
        write(exchange, body);
    }

    private static void write(HttpExchange exchange, String text) throws IOException {
        exchange.getResponseBody().write(text.getBytes(UTF_8));
        exchange.getResponseBody().flush();
    }

    @Override
    public void close() {
        server.stop(0);
    }
}
