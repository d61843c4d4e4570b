package dev.caravan.shared.platform;

import dev.caravan.shared.port.Subscription;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Optional;
import java.util.regex.Pattern;

/** Linux. A machine that serves does not sleep when idle, and its GPUs have no limit to lift. */
record Linux() implements Platform {
    private static final Pattern VIRTUAL = Pattern.compile(
            "(docker|podman|br-|virbr|vmnet|vboxnet|veth|cni|flannel|lxc|lxd|utun|tun|tap|tailscale|wg|zt).*");

    @Override
    public String hostName() {
        return kernel("hostname").map(name -> name.replaceFirst("\\..*", "")).orElse("node");
    }

    /** Containers on one host have the same. */
    @Override
    public String machineId() {
        return kernel("random/boot_id").orElse("");
    }

    @Override
    public boolean isVirtual(String networkInterface) {
        return VIRTUAL.matcher(networkInterface).matches();
    }

    @Override
    public Subscription keepAwake() {
        return () -> {};
    }

    @Override
    public Optional<String> adviceOnUnreachable(String message) {
        return Optional.empty();
    }

    @Override
    public Optional<String> adviceOnGpuLimit(long bytes) {
        return Optional.empty();
    }

    @Override
    public Optional<String> adviceOnService() {
        return Optional.empty();
    }

    private static Optional<String> kernel(String name) {
        try {
            return Files.readAllLines(Path.of("/proc/sys/kernel", name)).stream()
                    .findFirst();
        } catch (IOException absent) {
            return Optional.empty();
        }
    }
}
