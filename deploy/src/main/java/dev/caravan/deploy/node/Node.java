package dev.caravan.deploy.node;

import dev.caravan.api.ApiServer;
import dev.caravan.api.http.HttpSettings;
import dev.caravan.api.http.KeyPolicy;
import dev.caravan.api.media.Conversions;
import dev.caravan.api.media.MediaFiles;
import dev.caravan.api.tools.NodeTools;
import dev.caravan.api.tools.ToolSettings;
import dev.caravan.api.tools.WebAddress;
import dev.caravan.api.tools.mcp.McpConfig;
import dev.caravan.master.ControlPlane;
import dev.caravan.master.membership.NetworkSettings;
import dev.caravan.master.placement.OnDemandPlacer;
import dev.caravan.shared.build.Build;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.platform.Platform;
import dev.caravan.shared.state.NodeInfo;
import dev.caravan.worker.Worker;
import dev.caravan.worker.WorkerSettings;
import dev.caravan.worker.client.GrpcEngines;
import dev.caravan.worker.convert.Converters;
import dev.caravan.worker.hub.HubSettings;
import dev.caravan.worker.supervise.Wakefulness;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Deque;
import java.util.List;
import java.util.OptionalInt;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentLinkedDeque;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** One running node: the one place where the modules are wired together. */
public final class Node implements AutoCloseable {
    /** @deprecated Use {@link Build#VERSION}. */
    @Deprecated
    public static final String VERSION = Build.VERSION;

    private static final Logger LOG = LoggerFactory.getLogger(Node.class);
    private static final Duration LONGEST_DRAIN = Duration.ofSeconds(30);

    private final Deque<AutoCloseable> parts = new ConcurrentLinkedDeque<>();

    /** What to tell the user of a node that has joined. */
    record Started(
            NodeInfo info,
            int clusterPort,
            Keys keys,
            Home home,
            List<Path> modelFolders,
            CompletableFuture<String> expelled) {}

    Started start(StartOptions options) throws IOException {
        Home home = own(new Home(options.home));
        ErrorLog errors = ErrorLog.keepIn(home.folder());
        try {
            return start(options, home);
        } catch (CaravanException | IOException e) {
            errors.note("The node did not start: " + e.getMessage());
            throw e;
        }
    }

    private Started start(StartOptions options, Home home) throws IOException {
        Keys keys = Keys.of(options, home);
        Addresses interfaces = own(new Addresses(options));
        List<String> addresses = interfaces.atStart();
        String bind = options.lan ? "0.0.0.0" : Addresses.LOOPBACK;
        List<Path> modelFolders = modelFolders(options, home);
        Conversions conversions = new Conversions(new Converters());
        NodeTools tools = own(new NodeTools(toolSettings(options, home, conversions), Build.VERSION));
        ApiServer api = own(new ApiServer(new HttpSettings(
                bind,
                port(options.apiPort),
                keys.apiKey(),
                null,
                options.allowedOrigins,
                options.rateLimit,
                tls(options),
                new KeyPolicy(keys.inferenceKeys(), options.sharePrefixCache, options.allowOnDemand))));
        useOwnEncoder(options.mtmdFolder);
        Worker worker = own(Worker.open(new WorkerSettings(
                home.folder(),
                modelFolders,
                options.threads,
                options.memory,
                bind,
                HubSettings.from(System.getenv(), options.offline),
                options.shardCache,
                options.diskCache,
                keys.security(),
                System.getenv(),
                options.devices)));
        worker.hardware().warnings().forEach(warning -> LOG.warn("{}", warning));
        worker.hardware().refusedShardings().values().forEach(refusal -> LOG.warn("{}", refusal));
        NodeInfo info = new NodeInfo(
                home.nodeId(),
                name(options, home),
                Build.VERSION,
                addresses,
                api.port(),
                worker.port(),
                worker.hardware());
        ControlPlane plane = own(new ControlPlane(
                info,
                home.folder().resolve("events.log"),
                new NetworkSettings(
                        options.cluster,
                        bind,
                        addresses.getFirst(),
                        port(options.clusterPort),
                        options.peers,
                        options.lan,
                        keys.security())));
        plane.useAddresses(addresses);
        plane.join();
        interfaces.follow(plane::useAddresses);
        keys.keepIn(home);
        worker.start(plane, plane.peers(), plane::warnings, plane::preferAddresses);
        if (!options.allowSleep) {
            own(plane.subscribe(own(new Wakefulness(info.id(), Platform.current()))));
        }
        plane.use(worker.telemetry());
        GrpcEngines engines = own(new GrpcEngines(plane, worker.telemetry(), keys.security()));
        api.start(
                new ApiServer.Ports(
                        plane,
                        plane.peers(),
                        plane.history(),
                        worker.telemetry(),
                        worker.models(),
                        own(new OnDemandPlacer(plane, worker.telemetry(), plane.peers(), options.keepAlive)),
                        engines,
                        tools),
                new MediaFiles(options.allowMediaUrls, _ -> {}, conversions),
                new ApiServer.Host(
                        worker::runnerRestarts, name -> UpstreamKeys.find(name, home.folder(), System.getenv())));
        parts.push(() -> api.drain(LONGEST_DRAIN));
        return new Started(info, plane.port(), keys, home, modelFolders, plane.expelled());
    }

    /** Finishes this node's own requests, leaves so that its instances move at once, and only then stops its runners. */
    @Override
    public synchronized void close() {
        while (!parts.isEmpty()) {
            try {
                parts.pop().close();
            } catch (Exception e) {
                LOG.warn("A part of the node did not stop cleanly", e);
            }
        }
    }

    private <T extends AutoCloseable> T own(T part) {
        parts.push(part);
        return part;
    }

    /** Child processes find native libraries by properties. */
    private static void useOwnEncoder(@Nullable Path folder) {
        if (folder == null) {
            return;
        }
        if (!Files.isDirectory(folder)) {
            throw new CaravanException(
                    Failure.INVALID_REQUEST, "--mtmd-dir takes a folder, and %s is none.".formatted(folder));
        }
        System.setProperty("caravan.mtmd", folder.toAbsolutePath().toString());
    }

    private static List<Path> modelFolders(StartOptions options, Home home) throws IOException {
        for (Path folder : options.modelFolders) {
            if (Files.exists(folder) && !Files.isDirectory(folder)) {
                throw new CaravanException(
                        Failure.INVALID_REQUEST, "--models-dir takes a folder, and %s is a file.".formatted(folder));
            }
        }
        List<Path> folders = new ArrayList<>();
        for (Path folder :
                options.modelFolders.isEmpty() ? List.of(home.folder().resolve("models")) : options.modelFolders) {
            folders.add(Files.createDirectories(folder.toAbsolutePath()));
        }
        return folders;
    }

    private static ToolSettings toolSettings(StartOptions options, Home home, Conversions conversions)
            throws IOException {
        Path file = options.mcpConfig;
        return new ToolSettings(
                file == null ? List.of() : McpConfig.parse(TextFiles.read(file), file.toString(), System.getenv()),
                options.builtInTools,
                options.searxngUrl == null
                        ? null
                        : WebAddress.parse(options.searxngUrl)
                                .orElseThrow(() -> new CaravanException(
                                        Failure.INVALID_REQUEST,
                                        "--searxng-url must be an http or https address, with no password.")),
                new ToolSettings.Recall(home.folder().resolve("recall"), options.recallSize),
                conversions);
    }

    private static String name(StartOptions options, Home home) {
        return options.name != null
                ? options.name
                : Platform.current().hostName()
                        + (home.folder().equals(Home.standard())
                                ? ""
                                : "-" + home.folder().getFileName());
    }

    private static HttpSettings.@Nullable Tls tls(StartOptions options) {
        if ((options.tlsCertificate == null) != (options.tlsKey == null)) {
            throw new CaravanException(Failure.INVALID_REQUEST, "HTTPS needs both --tls-cert and --tls-key.");
        }
        return options.tlsCertificate == null || options.tlsKey == null
                ? null
                : new HttpSettings.Tls(options.tlsCertificate, options.tlsKey);
    }

    private static OptionalInt port(@Nullable Integer given) {
        return given == null ? OptionalInt.empty() : OptionalInt.of(given);
    }
}
