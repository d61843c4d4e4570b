package dev.caravan.shared.platform;

import dev.caravan.shared.port.Subscription;
import java.io.IOException;
import java.util.Optional;
import java.util.regex.Pattern;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** macOS, through commands that are on launchd's short {@code PATH}. */
record MacOs(Commands commands) implements Platform {
    private static final Logger LOG = LoggerFactory.getLogger(MacOs.class);
    private static final String LOCAL_NETWORK = "System Settings > Privacy & Security > Local Network";

    /** Thunderbolt's bridge is bridge0. Those from bridge100 on belong to virtual machines and Internet Sharing. */
    private static final Pattern VIRTUAL = Pattern.compile(
            "bridge\\d{3,}|(utun|awdl|llw|anpi|ap|vmenet|vmnet|vnic|feth|gif|stf|ipsec|ppp|tun|tap)\\d+");

    @Override
    public String hostName() {
        return commands.output("hostname", "-s").orElse("node");
    }

    @Override
    public String machineId() {
        return commands.output("sysctl", "-n", "kern.bootsessionuuid").orElse("");
    }

    @Override
    public boolean isVirtual(String networkInterface) {
        return VIRTUAL.matcher(networkInterface).matches();
    }

    @Override
    public Subscription keepAwake() {
        try {
            return commands.start(
                    "caffeinate",
                    "-i",
                    "-w",
                    Long.toString(ProcessHandle.current().pid()))::destroy;
        } catch (IOException e) {
            LOG.warn("This Mac may sleep while it holds a shard, since caffeinate did not start: {}", e.getMessage());
            return () -> {};
        }
    }

    @Override
    public Optional<String> adviceOnUnreachable(String message) {
        return message.contains("No route to host")
                ? Optional.of("macOS says that when it denies a program the local network. If the other machine is up,"
                        + " allow java, or the terminal that runs Caravan, in " + LOCAL_NETWORK + ".")
                : Optional.empty();
    }

    @Override
    public Optional<String> adviceOnGpuLimit(long bytes) {
        return Optional.of(
                "To lift it until the Mac restarts, run 'sudo sysctl iogpu.wired_limit_mb=%d' and start the node again."
                        .formatted(Math.ceilDiv(bytes, 1L << 20)));
    }

    @Override
    public Optional<String> adviceOnService() {
        return Optional.of(
                "macOS keeps a service off the local network until you allow it. Allow java when asked, or in "
                        + LOCAL_NETWORK + ". A node started from Terminal or over SSH needs no such permission.");
    }
}
