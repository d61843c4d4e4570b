package dev.caravan.api;

import dev.caravan.api.anthropic.AnthropicRoutes;
import dev.caravan.api.control.InstanceRoutes;
import dev.caravan.api.control.LinkRoutes;
import dev.caravan.api.control.ModelRoutes;
import dev.caravan.api.control.StateRoutes;
import dev.caravan.api.dashboard.DashboardRoutes;
import dev.caravan.api.generation.Generator;
import dev.caravan.api.generation.LiveRequests;
import dev.caravan.api.generation.ModelResolver;
import dev.caravan.api.generation.Serving;
import dev.caravan.api.http.HttpServer;
import dev.caravan.api.http.HttpSettings;
import dev.caravan.api.http.Router;
import dev.caravan.api.media.MediaFiles;
import dev.caravan.api.memory.ExpiringStore;
import dev.caravan.api.metrics.Metrics;
import dev.caravan.api.ollama.OllamaModelRoutes;
import dev.caravan.api.ollama.OllamaRoutes;
import dev.caravan.api.openai.OpenAiRoutes;
import dev.caravan.api.responses.ResponsesRoutes;
import dev.caravan.api.tools.ClusterTools;
import dev.caravan.api.tools.NodeTools;
import dev.caravan.api.upstream.Relay;
import dev.caravan.shared.port.Cluster;
import dev.caravan.shared.port.Engines;
import dev.caravan.shared.port.EventHistory;
import dev.caravan.shared.port.Models;
import dev.caravan.shared.port.Peers;
import dev.caravan.shared.port.Placer;
import dev.caravan.shared.port.Telemetry;
import java.time.Duration;
import java.time.InstantSource;
import java.util.Optional;
import java.util.function.Function;
import java.util.function.LongSupplier;
import org.jspecify.annotations.Nullable;

/** A node's HTTP API. It takes its port when it is made, and answers once it is started. */
public final class ApiServer implements AutoCloseable {
    /** What the API needs of the rest of the node. */
    public record Ports(
            Cluster cluster,
            Peers peers,
            EventHistory history,
            Telemetry telemetry,
            Models models,
            Placer placer,
            Engines engines,
            NodeTools tools) {}

    /**
     * What only the node's own machine knows.
     *
     * @param upstreamKeys finds a key by its name
     */
    public record Host(LongSupplier runnerRestarts, Function<String, Optional<String>> upstreamKeys) {
        static final Host NONE = new Host(() -> 0, _ -> Optional.empty());
    }

    private final HttpServer server;
    private volatile @Nullable LiveRequests requests;

    public ApiServer(HttpSettings settings) {
        server = new HttpServer(settings);
    }

    public int port() {
        return server.port();
    }

    /** @deprecated Use {@link #start(Ports, MediaFiles)}. */
    @Deprecated
    public void start(Ports ports) {
        start(ports, new MediaFiles(false));
    }

    public void start(Ports ports, MediaFiles files) {
        start(ports, files, Host.NONE);
    }

    public void start(Ports ports, MediaFiles files, Host host) {
        Metrics metrics = new Metrics();
        LiveRequests live = new LiveRequests(ports.cluster().self(), ports.peers(), metrics);
        requests = live;
        server.serve(routes(ports, metrics, live, files, host), metrics);
    }

    static Router routes(Ports ports, Metrics metrics, LiveRequests live, MediaFiles files, Host host) {
        Cluster cluster = ports.cluster();
        ModelResolver resolver = new ModelResolver(cluster, ports.models());
        Serving serving = new Serving(cluster, ports.engines(), ports.placer(), resolver, files, live);
        ClusterTools tools = new ClusterTools(cluster.self(), ports.peers(), ports.tools());
        Generator generator = new Generator(
                serving, live, tools, new ExpiringStore("results", ports.peers(), InstantSource.system()));
        Router router = new Router();
        new OpenAiRoutes(generator, serving).addTo(router);
        new AnthropicRoutes(generator, serving).addTo(router);
        new ResponsesRoutes(generator, ports.peers()).addTo(router);
        new OllamaRoutes(generator, serving).addTo(router);
        new OllamaModelRoutes(cluster, ports.models(), ports.telemetry(), resolver, ports.placer()::contextOffered)
                .addTo(router);
        new InstanceRoutes(cluster, ports.models(), ports.placer()).addTo(router);
        new ModelRoutes(cluster, ports.models(), resolver, ports.placer()::contextOffered).addTo(router);
        StateRoutes state = new StateRoutes(cluster, ports.telemetry(), ports.history(), live, ports.placer()::waiting);
        state.addTo(router);
        new LinkRoutes(cluster, ports.telemetry()).addTo(router);
        metrics.addTo(router, cluster, live);
        metrics.addActivityTo(router, ports.peers(), state::status, ports.engines(), host.runnerRestarts());
        new Relay(cluster, ports.peers(), resolver, live, host.upstreamKeys()).addTo(router);
        tools.addTo(router);
        OpenApi.addTo(router);
        DashboardRoutes.addTo(router);
        return router;
    }

    /** Refuses new generations, and waits at most that long for those that have begun. */
    public void drain(Duration longest) throws InterruptedException {
        LiveRequests live = requests;
        if (live != null) {
            live.drain(longest);
        }
    }

    @Override
    public void close() {
        server.close();
    }
}
