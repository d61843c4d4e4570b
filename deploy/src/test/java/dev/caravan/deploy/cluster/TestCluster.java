package dev.caravan.deploy.cluster;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;
import static org.junit.jupiter.api.Assumptions.assumeTrue;

import dev.caravan.worker.telemetry.SavedHardware;
import java.io.IOException;
import java.net.InetAddress;
import java.net.ServerSocket;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.stream.Stream;

/** Node processes on loopback, with a cluster name and ports of their own. Their homes and logs are under target. */
public final class TestCluster implements AutoCloseable {
    public static final String DEMO = "SmolLM2-135M-Instruct.Q4_1";

    /** Below the range that the system hands out, so that nothing takes a port while its node restarts. */
    private static final AtomicInteger NEXT_PORT = new AtomicInteger(new Random().nextInt(20_000, 31_000));

    private static final String PROVED = "\"proved\" : true";

    private static String measuredHardware;

    private String heap = "256m";
    private Map<String, String> environment = Map.of();
    private boolean provesAfresh;

    public final Path folder;
    public final List<TestNode> nodes = new ArrayList<>();
    private final List<Integer> ports =
            Stream.generate(TestCluster::freePort).limit(5).toList();

    public TestCluster(String name) throws IOException {
        folder = Files.createTempDirectory(
                Files.createDirectories(Path.of("target", "clusters").toAbsolutePath()), name);
        Files.createDirectory(models());
    }

    public static Path demoModel() throws IOException {
        Process fetch = new ProcessBuilder(
                        System.getProperty("caravan.root") + "/deploy/scripts/fetch-model", "smollm2")
                .redirectError(ProcessBuilder.Redirect.DISCARD)
                .start();
        return Path.of(fetch.inputReader(UTF_8).readLine());
    }

    /** A file of ../shared; the test is skipped without it. */
    public static Path sharedFile(String name) {
        Path file = Path.of(System.getProperty("caravan.root"), "../shared", name);
        assumeTrue(Files.exists(file), "../shared/" + name + " is absent");
        return file;
    }

    public static int freePort() {
        for (int tries = 0; tries < 100; tries++) {
            try (ServerSocket socket =
                    new ServerSocket(NEXT_PORT.getAndIncrement(), 1, InetAddress.getLoopbackAddress())) {
                return socket.getLocalPort();
            } catch (IOException taken) {
                // Try another.
            }
        }
        throw new AssertionError("No free port");
    }

    /** The folder of models that nodes have unless they are given their own. */
    public Path models() {
        return folder.resolve("models");
    }

    public TestCluster link(Path model) throws IOException {
        Files.createSymbolicLink(models().resolve(model.getFileName()), model);
        return this;
    }

    /** Gives the nodes that start from now on this much heap. */
    public TestCluster withHeap(String size) {
        heap = size;
        return this;
    }

    /** Gives the nodes that start from now on these variables. */
    public TestCluster withEnvironment(Map<String, String> variables) {
        environment = variables;
        return this;
    }

    /** The nodes that start from now on prove their device, which most take on another node's word to save time. */
    public TestCluster provingAfresh() {
        provesAfresh = true;
        return this;
    }

    public TestNode node(int index) {
        return nodes.get(index);
    }

    /** Starts a node without waiting for it. */
    public TestNode launch(String... flags) throws IOException {
        return launch(nextHome(), flags);
    }

    private TestNode launch(Path home, String... flags) throws IOException {
        String name = "n" + nodes.size();
        List<String> command = new ArrayList<>(TestNode.caravan(
                "start",
                "--home",
                home.toString(),
                "--name",
                name,
                "--cluster",
                folder.getFileName().toString(),
                "--cluster-port",
                ports.get(nodes.size()).toString(),
                "--threads",
                "1"));
        ports.forEach(port -> command.addAll(List.of("--peer", "127.0.0.1:" + port)));
        command.addAll(List.of(flags));
        command.replaceAll(word -> word.startsWith("-Xmx") ? "-Xmx" + heap : word);
        Map.of("--models-dir", models().toString(), "--api-port", Integer.toString(freePort()))
                .forEach((flag, value) -> {
                    if (!command.contains(flag)) {
                        command.addAll(List.of(flag, value));
                    }
                });
        return add(new TestNode(name, home, command));
    }

    private Path nextHome() throws IOException {
        Path home = homeWithMeasurements(folder.resolve("n" + nodes.size()));
        if (provesAfresh) {
            Path file = home.resolve("hardware.json");
            assertThat(Files.readString(file)).contains(PROVED);
            Files.writeString(file, Files.readString(file).replace(PROVED, PROVED.replace("true", "false")));
        }
        return home;
    }

    /** Timing and proving the device takes a node's first start many seconds, so one node does it for all. */
    static synchronized String measuredHardware() throws IOException {
        if (measuredHardware == null) {
            try (TestCluster first = new TestCluster("first")) {
                TestNode node = first.launch(Files.createDirectory(first.folder.resolve("n0")));
                node.url();
                measuredHardware = SavedHardware.withHeadroom(node.home.resolve("hardware.json"));
            }
        }
        return measuredHardware;
    }

    static Path homeWithMeasurements(Path home) throws IOException {
        Files.writeString(Files.createDirectories(home).resolve("hardware.json"), measuredHardware());
        return home;
    }

    private TestNode add(TestNode node) throws IOException {
        node.environment.putAll(environment);
        nodes.add(node.launch());
        return node;
    }

    /** Starts a node on the next host of a network, with nothing but multicast to find the others by. */
    TestNode launchIn(Namespaces network, String... flags) throws IOException {
        Path home = nextHome();
        List<String> start = TestNode.caravan(
                "start",
                "--lan",
                "--name",
                "n" + nodes.size(),
                "--home",
                home.toString(),
                "--models-dir",
                models().toString(),
                "--threads",
                "1");
        return add(new TestNode(
                "n" + nodes.size(),
                home,
                Stream.of(network.commandPrefix(nodes.size()), start, List.of(flags))
                        .flatMap(List::stream)
                        .toList()));
    }

    /** Starts nodes, the first of which is the master, and waits until they have all joined. */
    public TestCluster start(int count, String... flags) throws IOException {
        for (int i = 0; i < count; i++) {
            TestNode node = launch(flags);
            if (nodes.size() == 1) {
                node.url();
            }
        }
        nodes.forEach(TestNode::url);
        return this;
    }

    /** Waits until the nodes agree on the members. */
    public void awaitMembers(List<TestNode> members) {
        awaitMembers(members, members.size());
    }

    /** Waits until those nodes each see so many members. */
    public void awaitMembers(List<TestNode> members, int count) {
        await().atMost(Duration.ofSeconds(60))
                .until(() -> members.stream()
                        .allMatch(node ->
                                node.client().get("/state/topology/nodes").size() == count));
    }

    @Override
    public void close() {
        nodes.forEach(TestNode::kill);
    }
}
