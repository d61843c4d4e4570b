package dev.caravan.deploy.cluster;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Path;
import java.util.List;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.stream.IntStream;

/**
 * Hosts on one or more networks, all in network namespaces of their own, so that nothing they send leaves them. Network
 * N is a bridge with 10.77.N.0/24, and each host's ethN. A method that names no network means the first.
 */
final class Namespaces implements AutoCloseable {
    private static final AtomicInteger RIGS = new AtomicInteger();

    private final String prefix = "caravan" + ProcessHandle.current().pid() + "-" + RIGS.incrementAndGet() + "-";
    private final String bridge = prefix + "bridge";
    private final int hosts;
    private final int networks;

    Namespaces(int hosts) {
        this(hosts, 1);
    }

    Namespaces(int hosts, int networks) {
        this.hosts = hosts;
        this.networks = networks;
        shell("ip netns add " + bridge);
        for (int network = 0; network < networks; network++) {
            shell("ip -n %s link add lan%d up type bridge mcast_snooping 0".formatted(bridge, network));
        }
        for (int host = 0; host < hosts; host++) {
            shell("ip netns add %1$s && ip -n %1$s link set lo up".formatted(prefix + host));
            for (int network = 0; network < networks; network++) {
                ip(
                        host,
                        "link add eth%d type veth peer name %s netns %s"
                                .formatted(network, port(host, network), bridge));
                shell("ip -n %s link set %s master lan%d up".formatted(bridge, port(host, network), network));
                addAddress(host, network, address(host, network));
                setLink(host, network, true);
            }
        }
    }

    static boolean available() {
        return succeeds(
                "[ $(id -u) = 0 ] && command -v tcpdump && command -v curl && ip netns add caravan$$ && ip netns delete caravan$$");
    }

    static boolean succeeds(String command) {
        return shell("(" + command + ") >/dev/null 2>&1 && echo yes || true").contains("yes");
    }

    static String shell(String command) {
        try {
            Process process = new ProcessBuilder("sh", "-c", command)
                    .redirectErrorStream(true)
                    .start();
            String output = new String(process.getInputStream().readAllBytes(), UTF_8);
            assertThat(process.onExit().join().exitValue()).as(output).isZero();
            return output;
        } catch (IOException e) {
            throw new UncheckedIOException(e);
        }
    }

    String address(int host) {
        return address(host, 0);
    }

    /** The address that a host starts with. */
    String address(int host, int network) {
        return "10.77.%d.%d".formatted(network, host + 1);
    }

    /** The addresses that a host has now, on links that are up, by network. */
    List<String> addresses(int host) {
        return ip(host, "-4 -o addr show up scope global")
                .lines()
                .map(line -> line.split("[ /]+", -1)[3])
                .toList();
    }

    void addAddress(int host, int network, String address) {
        ip(host, "addr add %s/24 dev eth%d".formatted(address, network));
    }

    void removeAddresses(int host, int network) {
        ip(host, "-4 addr flush dev eth" + network);
    }

    void changeAddress(int host, int network, String address) {
        removeAddresses(host, network);
        addAddress(host, network, address);
    }

    /** An address that leads nowhere but to the host itself, as docker0's does. Several hosts can have the same. */
    void addPrivateAddress(int host, String address) {
        ip(host, "link add docker0 up type bridge");
        ip(host, "addr add %s/24 dev docker0".formatted(address));
    }

    List<String> commandPrefix(int host) {
        return List.of("ip", "netns", "exec", prefix + host);
    }

    /** Asks a host's own node, over its loopback. */
    String curl(int host, String key, String pathAndFlags) {
        return shell("ip netns exec %s curl -s --noproxy '*' -m 60 -H 'x-api-key: %s' http://127.0.0.1:52415%s"
                .formatted(prefix + host, key, pathAndFlags));
    }

    /** A host that is unplugged from the bridge keeps its link, so its packets vanish without an error. */
    void setCable(int host, int network, boolean plugged) {
        shell("ip -n %s link set %s %s"
                .formatted(bridge, port(host, network), plugged ? "master lan" + network : "nomaster"));
    }

    /** All of a host's cables. */
    void setCable(int host, boolean plugged) {
        IntStream.range(0, networks).forEach(network -> setCable(host, network, plugged));
    }

    /** The host sees its interface go down, and loses its routes. */
    void setLink(int host, int network, boolean up) {
        ip(host, "link set eth%d %s".formatted(network, up ? "up" : "down"));
    }

    /** Cuts two hosts off from each other on every network, or mends that. Both still reach the rest. */
    void setCut(int one, int other, boolean cut) {
        setOneWayCut(one, other, cut);
        setOneWayCut(other, one, cut);
    }

    /**
     * What one host sends to the other's first addresses vanishes without an error, since it goes to a hardware address
     * that nobody has. Multicast still arrives.
     */
    void setOneWayCut(int from, int to, boolean cut) {
        for (int network = 0; network < networks; network++) {
            String neighbour = "%s dev eth%d".formatted(address(to, network), network);
            ip(
                    from,
                    cut
                            ? "neigh replace %s lladdr 02:00:00:00:00:01 nud permanent".formatted(neighbour)
                            : "neigh del " + neighbour);
        }
    }

    /** How many bytes a host has sent on a network. */
    long bytesSent(int host, int network) {
        return Long.parseLong(
                shell("ip netns exec %s cat /sys/class/net/eth%d/statistics/tx_bytes".formatted(prefix + host, network))
                        .strip());
    }

    /** As a machine that sleeps, but for its kernel, which still accepts connections. */
    static void setFrozen(Process process, boolean frozen) {
        shell("kill -%s %d".formatted(frozen ? "STOP" : "CONT", process.pid()));
    }

    Process capture(Path file) throws IOException {
        Process process = new ProcessBuilder(
                        "ip", "netns", "exec", bridge, "tcpdump", "-i", port(0, 0), "-U", "--immediate-mode", "-w", "-")
                .redirectOutput(file.toFile())
                .start();
        assertThat(process.errorReader(UTF_8).readLine()).contains("listening");
        return process;
    }

    @Override
    public void close() {
        IntStream.range(0, hosts).forEach(host -> shell("ip netns delete " + prefix + host));
        shell("ip netns delete " + bridge);
    }

    private String ip(int host, String arguments) {
        return shell("ip -n %s %s".formatted(prefix + host, arguments));
    }

    private static String port(int host, int network) {
        return "port%d-%d".formatted(host, network);
    }
}
