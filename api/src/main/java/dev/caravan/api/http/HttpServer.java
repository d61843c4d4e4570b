package dev.caravan.api.http;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.network.Ports;
import io.netty.bootstrap.ServerBootstrap;
import io.netty.channel.Channel;
import io.netty.channel.ChannelFuture;
import io.netty.channel.ChannelInitializer;
import io.netty.channel.ChannelOption;
import io.netty.channel.EventLoopGroup;
import io.netty.channel.MultiThreadIoEventLoopGroup;
import io.netty.channel.nio.NioIoHandler;
import io.netty.channel.socket.nio.NioServerSocketChannel;
import io.netty.handler.codec.http.HttpDecoderConfig;
import io.netty.handler.codec.http.HttpServerCodec;
import io.netty.handler.codec.http.HttpServerExpectContinueHandler;
import io.netty.handler.codec.http.HttpServerKeepAliveHandler;
import io.netty.handler.ssl.SslContext;
import io.netty.handler.ssl.SslContextBuilder;
import io.netty.handler.timeout.IdleStateHandler;
import io.netty.util.concurrent.DefaultThreadFactory;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.time.Duration;
import java.util.Objects;
import java.util.concurrent.TimeUnit;
import org.jspecify.annotations.Nullable;

/** The listening socket. It is bound first, so that a port in use stops a node before it joins a cluster. */
public final class HttpServer implements AutoCloseable {
    private static final int PORTS_TO_TRY = 64;
    private static final int IDLE_SECONDS = 300;
    private static final int MAX_LINE_BYTES = 16 << 10;
    private static final int MAX_HEADER_BYTES = 64 << 10;

    /** Told of each answered request. A stream that failed after its start has the status of its failure. */
    public interface Observer {
        void answered(String route, int status, Duration took);
    }

    private final HttpSettings settings;
    private final EventLoopGroup network =
            new MultiThreadIoEventLoopGroup(1, new DefaultThreadFactory("http", true), NioIoHandler.newFactory());

    private final Channel listener;
    private volatile @Nullable Dispatcher dispatcher;

    public HttpServer(HttpSettings settings) {
        this(settings, BodyBudget.ofHeap());
    }

    HttpServer(HttpSettings settings, BodyBudget bodies) {
        this.settings = settings;
        SslContext tls = settings.tls() == null ? null : tls(settings.tls());
        listener = bind(new ServerBootstrap()
                .group(network)
                .channel(NioServerSocketChannel.class)
                .option(ChannelOption.AUTO_READ, false)
                .childHandler(new ChannelInitializer<>() {
                    @Override
                    protected void initChannel(Channel channel) {
                        if (tls != null) {
                            channel.pipeline().addLast(tls.newHandler(channel.alloc()));
                        }
                        channel.pipeline()
                                .addLast(
                                        new IdleStateHandler(true, 0, 0, IDLE_SECONDS, TimeUnit.SECONDS),
                                        new HttpServerCodec(new HttpDecoderConfig()
                                                .setMaxInitialLineLength(MAX_LINE_BYTES)
                                                .setMaxHeaderSize(MAX_HEADER_BYTES)),
                                        new HttpServerKeepAliveHandler(),
                                        new HttpServerExpectContinueHandler(),
                                        new Connection(Objects.requireNonNull(dispatcher), bodies));
                    }
                }));
    }

    public int port() {
        return ((InetSocketAddress) listener.localAddress()).getPort();
    }

    /** Starts to accept connections. */
    public void serve(Router router, Observer observer) {
        dispatcher = new Dispatcher(router, new Guard(settings, System::nanoTime), observer);
        listener.config().setAutoRead(true);
    }

    @Override
    public void close() {
        network.shutdownGracefully(50, 1000, TimeUnit.MILLISECONDS).awaitUninterruptibly();
    }

    private Channel bind(ServerBootstrap bootstrap) {
        int first = settings.port().orElse(HttpSettings.DEFAULT_PORT);
        for (int port = first; ; port++) {
            // Under BSD's rules the bind would succeed beside another program's, and take its clients.
            ChannelFuture bound = Ports.isTaken(port)
                    ? null
                    : bootstrap.bind(settings.address(), port).awaitUninterruptibly();
            if (bound != null && bound.isSuccess()) {
                return bound.channel();
            }
            if (settings.port().isPresent() || port == first + PORTS_TO_TRY) {
                close();
                throw new CaravanException(
                        Failure.CONFLICT,
                        "The API cannot listen on %s port %d: %s. Choose another with --api-port."
                                .formatted(
                                        settings.address(),
                                        port,
                                        bound == null
                                                ? "it is already in use"
                                                : bound.cause().getMessage()));
            }
        }
    }

    private static SslContext tls(HttpSettings.Tls files) {
        try {
            return SslContextBuilder.forServer(
                            files.certificate().toFile(), files.key().toFile())
                    .build();
        } catch (IOException | IllegalArgumentException e) {
            throw new CaravanException(
                    Failure.INVALID_REQUEST, "HTTPS needs a PEM certificate and its PKCS #8 key: " + e.getMessage(), e);
        }
    }
}
