package dev.caravan.api.tools.mcp;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import dev.caravan.api.http.Cancellation;
import dev.caravan.shared.port.Subscription;
import io.modelcontextprotocol.client.McpAsyncClient;
import io.modelcontextprotocol.client.McpClient;
import io.modelcontextprotocol.client.transport.HttpClientSseClientTransport;
import io.modelcontextprotocol.client.transport.HttpClientStreamableHttpTransport;
import io.modelcontextprotocol.json.McpJsonMapper;
import io.modelcontextprotocol.json.TypeRef;
import io.modelcontextprotocol.json.jackson2.JacksonMcpJsonMapper;
import io.modelcontextprotocol.spec.McpClientTransport;
import io.modelcontextprotocol.spec.McpError;
import io.modelcontextprotocol.spec.McpSchema;
import java.io.IOException;
import java.net.URI;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.concurrent.CancellationException;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.TimeoutException;
import java.util.function.Consumer;
import reactor.core.Disposable;
import reactor.core.publisher.Mono;

/** One session with an MCP server, from its start until it is lost. */
final class McpConnection implements AutoCloseable {
    /** A launcher may have to download the server first. */
    private static final Duration LONGEST_START = Duration.ofMinutes(2);

    private static final Duration LONGEST_PING = Duration.ofSeconds(5);
    private static final Duration LONGEST_CLOSE = Duration.ofSeconds(2);
    private static final McpJsonMapper JSON = new JacksonMcpJsonMapper(new ObjectMapper());

    private final McpConfig config;
    private final McpClientTransport transport;
    private final McpAsyncClient client;
    private final CompletableFuture<String> lost = new CompletableFuture<>();
    private final Cancellation loss = new Cancellation();

    McpConnection(McpConfig config, String version, Consumer<List<McpSchema.Tool>> onNewTools) throws IOException {
        this.config = config;
        transport = switch (config.transport()) {
            case McpConfig.Stdio stdio ->
                new ProcessTransport(stdio, JSON, code -> lose("its process ended with code " + code));
            case McpConfig.Http http -> overHttp(http);
            case McpConfig.Sse sse -> overSse(sse);
        };
        client = McpClient.async(transport)
                .clientInfo(McpSchema.Implementation.builder("caravan", version).build())
                .initializationTimeout(LONGEST_START)
                .requestTimeout(config.timeout().plus(LONGEST_START))
                .toolsChangeConsumer(tools -> Mono.fromRunnable(() -> onNewTools.accept(tools)))
                .build();
    }

    /** Shakes hands, and gives the server's tools. */
    List<McpSchema.Tool> open() throws IOException, InterruptedException {
        try {
            return await(client.initialize(), LONGEST_START).capabilities().tools() == null
                    ? List.of()
                    : await(client.listTools(), LONGEST_START).tools();
        } catch (IOException e) {
            // Error output may quote a call's arguments, so it is passed on only before there has been a call.
            throw transport instanceof ProcessTransport process
                            && !process.lastError().isEmpty()
                    ? new IOException(e.getMessage() + ", after writing: " + process.lastError(), e)
                    : e;
        }
    }

    McpSchema.CallToolResult call(String tool, JsonNode arguments) throws IOException, InterruptedException {
        try {
            return await(
                    client.callTool(McpSchema.CallToolRequest.builder(tool)
                            .arguments(JSON.convertValue(arguments, new TypeRef<Map<String, Object>>() {}))
                            .build()),
                    config.timeout().plus(LONGEST_PING));
        } catch (InterruptedException e) {
            // A server that ran out of time may be stuck for good.
            Thread.startVirtualThread(this::isAlive);
            throw e;
        }
    }

    /** Pings the server. One that does not answer is lost. */
    boolean isAlive() {
        try {
            await(client.ping(), LONGEST_PING);
        } catch (IOException e) {
            if (!(e.getCause() instanceof McpError)) {
                lose("it does not answer");
            }
        } catch (InterruptedException e) {
            Thread.currentThread().interrupt();
        }
        return !isLost();
    }

    boolean isLost() {
        return lost.isDone();
    }

    /** Returns the cause. */
    String awaitLoss() {
        return lost.join();
    }

    @Override
    public synchronized void close() {
        lose("it was stopped");

        client.closeGracefully()
                .timeout(LONGEST_CLOSE)
                .onErrorComplete()
                .toFuture()
                .join();
    }

    private void lose(String cause) {
        lost.complete(cause);
        loss.cancel();
    }

    private <T> T await(Mono<T> request, Duration longest) throws IOException, InterruptedException {
        CompletableFuture<T> answer = new CompletableFuture<>();
        Disposable sent = request.single().subscribe(answer::complete, answer::completeExceptionally);
        try (Subscription _ = loss.onCancel(() -> answer.cancel(true))) {
            return answer.get(longest.toMillis(), TimeUnit.MILLISECONDS);
        } catch (CancellationException e) {
            throw new IOException(lost.join(), e);
        } catch (TimeoutException e) {
            throw new IOException("it did not answer in %d s".formatted(longest.toSeconds()), e);
        } catch (ExecutionException e) {
            Throwable cause = McpError.findRootCause(e);
            throw new IOException(Objects.requireNonNullElse(cause.getMessage(), "the connection failed"), cause);
        } finally {
            sent.dispose();
        }
    }

    @SuppressWarnings("deprecation") // Servers still use it.
    private static McpClientTransport overSse(McpConfig.Sse sse) {
        return HttpClientSseClientTransport.builder(originOf(sse.url()))
                .sseEndpoint(pathOf(sse.url()))
                .jsonMapper(JSON)
                .addHttpRequestCustomizer((request, _, _, _, _) -> sse.headers().forEach(request::setHeader))
                .build();
    }

    private static String originOf(URI url) {
        return url.getScheme() + "://" + url.getRawAuthority();
    }

    private static String pathOf(URI url) {
        return (url.getRawPath().isEmpty() ? "/" : url.getRawPath())
                + (url.getRawQuery() == null ? "" : "?" + url.getRawQuery());
    }

    private static McpClientTransport overHttp(McpConfig.Http http) {
        return HttpClientStreamableHttpTransport.builder(originOf(http.url()))
                .endpoint(pathOf(http.url()))
                .jsonMapper(JSON)
                .addHttpRequestCustomizer(
                        (request, _, _, _, _) -> http.headers().forEach(request::setHeader))
                .build();
    }
}
