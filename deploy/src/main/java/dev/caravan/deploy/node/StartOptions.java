package dev.caravan.deploy.node;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.size.ByteSizes;
import dev.caravan.shared.size.Durations;
import dev.caravan.shared.state.Endpoint;
import dev.caravan.worker.WorkerSettings;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine;
import picocli.CommandLine.Option;

/** A node's settings. Each can also come from a {@code CARAVAN_*} variable or the config file. */
final class StartOptions {
    static final int MAX_PORT = 65_535;

    @Option(names = "--home", paramLabel = "DIR", description = "The node's own folder. Default: ~/.caravan.")
    Path home = Home.standard();

    @Option(
            names = "--config",
            paramLabel = "FILE",
            description = "Settings as 'name = value' lines. Default: caravan.conf in the home.")
    @Nullable
    Path config;

    @Option(
            names = "--models-dir",
            paramLabel = "DIR",
            description = "A folder of GGUF files; repeatable. Default: models in the home.")
    List<Path> modelFolders = new ArrayList<>();

    @Option(
            names = "--cluster",
            paramLabel = "NAME",
            description = "Nodes join those of the same name. Default: caravan.")
    String cluster = "caravan";

    @Option(
            names = "--name",
            paramLabel = "N",
            description = "What this node is called. Default: from the host and the home.")
    @Nullable
    String name;

    @Option(
            names = "--api-port",
            paramLabel = "P",
            converter = Port.class,
            description = "Default: the first free one from 52415.")
    @Nullable
    Integer apiPort;

    @Option(
            names = "--cluster-port",
            paramLabel = "P",
            converter = Port.class,
            description = "Default: the first free one from 52500.")
    @Nullable
    Integer clusterPort;

    @Option(
            names = "--peer",
            paramLabel = "HOST:PORT",
            converter = PeerConverter.class,
            description = "Another node's cluster port; repeatable.")
    List<Endpoint> peers = new ArrayList<>();

    @Option(
            names = "--threads",
            paramLabel = "N",
            converter = Count.class,
            description = "For each runner. Default: the performance cores.")
    int threads;

    @Option(
            names = "--memory",
            paramLabel = "SIZE",
            converter = Size.class,
            description = "What instances may take, such as 24G. Default: what the device can spare.")
    long memory;

    @Option(
            names = "--device",
            paramLabel = "NAME",
            split = ",",
            description = "GPUs by the names that 'caravan doctor' shows, or cpu. Default: every GPU, or else the CPU.")
    List<String> devices = new ArrayList<>();

    @Option(names = "--allow-sleep", description = "Let a Mac sleep when idle even while it holds a shard.")
    boolean allowSleep;

    @Option(names = "--offline", description = "Never contact Hugging Face.")
    boolean offline;

    @Option(
            names = "--shard-cache",
            paramLabel = "SIZE",
            converter = Size.class,
            description = "The cap on shards that nothing uses. Default: 100G.")
    long shardCache = WorkerSettings.DEFAULT_SHARD_CACHE_BYTES;

    @Option(
            names = "--disk-cache",
            paramLabel = "SIZE",
            converter = Size.class,
            description = "Keep prompts' prefixes on disk, up to this size. Default: off.")
    long diskCache;

    @Option(
            names = "--lan",
            description =
                    "Listen on the network, with the cluster key and an API key, and find other nodes by multicast.")
    boolean lan;

    @Option(
            names = "--address",
            paramLabel = "IP",
            description = "With --lan, where other nodes first reach this one. Default: its first private address.")
    @Nullable
    String address;

    @Option(
            names = "--cluster-key",
            paramLabel = "KEY",
            description = "Better given as CARAVAN_CLUSTER_KEY, which other users cannot see. It is kept in the home.")
    @Nullable
    String clusterKey;

    @Option(names = "--cluster-key-file", paramLabel = "FILE")
    @Nullable
    Path clusterKeyFile;

    @Option(
            names = "--api-key",
            paramLabel = "KEY",
            description = "Guards every route but /health. With --lan, one is made if none is given.")
    @Nullable
    String apiKey;

    @Option(names = "--api-key-file", paramLabel = "FILE")
    @Nullable
    Path apiKeyFile;

    @Option(
            names = "--inference-key",
            paramLabel = "'[NAME] KEY'",
            description = "A key that cannot change the cluster; repeatable.")
    List<String> inferenceKeys = new ArrayList<>();

    @Option(
            names = "--inference-key-file",
            paramLabel = "FILE",
            description = "A name and a key on each line. Changes count at once.")
    @Nullable
    Path inferenceKeyFile;

    @Option(names = "--allow-on-demand", description = "Let inference keys have models loaded on demand.")
    boolean allowOnDemand;

    @Option(
            names = "--keep-alive",
            paramLabel = "TIME",
            converter = Time.class,
            description =
                    "Unload what was loaded on demand once it has been idle this long, such as 30m. Default: never.")
    @Nullable
    Duration keepAlive;

    @Option(
            names = "--tls-cert",
            paramLabel = "PEM",
            description = "Serve HTTPS with this certificate chain and --tls-key.")
    @Nullable
    Path tlsCertificate;

    @Option(names = "--tls-key", paramLabel = "PEM")
    @Nullable
    Path tlsKey;

    @Option(
            names = "--allow-origin",
            paramLabel = "ORIGIN",
            description = "Let another site's pages call the API; repeatable.")
    List<String> allowedOrigins = new ArrayList<>();

    @Option(
            names = "--rate-limit",
            paramLabel = "N",
            converter = Count.class,
            description = "Requests a minute for each key. Default: no limit.")
    int rateLimit;

    @Option(
            names = "--mcp-config",
            paramLabel = "FILE",
            description = "MCP servers, as mcpServers JSON, for requests that set enable_tools.")
    @Nullable
    Path mcpConfig;

    @Option(
            names = "--builtin-tools",
            paramLabel = "NAME",
            split = ",",
            description = "Any of calculator, datetime, fetch, recall and web_search. Default: none.")
    List<String> builtInTools = new ArrayList<>();

    @Option(
            names = "--recall-size",
            paramLabel = "SIZE",
            converter = Size.class,
            description = "The most that the tool recall keeps on disk. Default: 256M.")
    long recallSize = 256L << 20;

    @Option(names = "--searxng-url", paramLabel = "URL", description = "Turn web_search on, through this SearXNG.")
    @Nullable
    String searxngUrl;

    @Option(
            names = "--share-prefix-cache",
            description = "Let one API key's prompts start from what another's have cached.")
    boolean sharePrefixCache;

    @Option(
            names = "--allow-media-urls",
            description = "Fetch pictures and sounds that requests name by a public web address.")
    boolean allowMediaUrls;

    @Option(
            names = "--mtmd-dir",
            paramLabel = "DIR",
            description =
                    "Your own build of llama.cpp's libmtmd, for pictures and sound. Default: the one that comes with Caravan.")
    @Nullable
    Path mtmdFolder;

    private static int inRange(String text, int max) {
        if (!text.strip().matches("\\d{1,9}")
                || Integer.parseInt(text.strip()) < 1
                || Integer.parseInt(text.strip()) > max) {
            throw new CommandLine.TypeConversionException(
                    "'%s' is not a whole number from 1 to %d".formatted(text, max));
        }
        return Integer.parseInt(text.strip());
    }

    static final class Port implements CommandLine.ITypeConverter<Integer> {
        @Override
        public Integer convert(String text) {
            return inRange(TextFiles.trim(text), MAX_PORT);
        }
    }

    static final class Count implements CommandLine.ITypeConverter<Integer> {
        @Override
        public Integer convert(String text) {
            return inRange(TextFiles.trim(text), 1_000_000);
        }
    }

    static final class Time implements CommandLine.ITypeConverter<Duration> {
        @Override
        public Duration convert(String text) {
            return Durations.parse(TextFiles.plain(text))
                    .orElseThrow(() -> new CommandLine.TypeConversionException(
                            "'%s' is not a time such as 90s, 30m or 2h".formatted(text)));
        }
    }

    static final class Size implements CommandLine.ITypeConverter<Long> {
        @Override
        public Long convert(String text) {
            try {
                return ByteSizes.parse(TextFiles.plain(text));
            } catch (CaravanException e) {
                throw new CommandLine.TypeConversionException(e.getMessage());
            }
        }
    }
}
