package dev.caravan.shared.platform;

import dev.caravan.shared.port.Subscription;
import java.util.Optional;

/** All that a node does differently from one operating system to another. */
public interface Platform {
    /** The property {@code caravan.os} stands in for the system's name, so that one side can be tested on the other. */
    static Platform current() {
        return System.getProperty("caravan.os", System.getProperty("os.name")).startsWith("Mac")
                ? new MacOs(Commands.ON_PATH)
                : new Linux();
    }

    /** Without its domain. It asks no name server, which can take seconds to say no. */
    String hostName();

    /** The same for all processes that share this machine's memory, until it restarts. Empty if it is not known. */
    String machineId();

    /** Whether an interface of that name is a tunnel or a guest's bridge, and so seldom leads to other machines. */
    boolean isVirtual(String networkInterface);

    /** Keeps the machine from idle sleep until it is closed, or this process ends. */
    Subscription keepAwake();

    /** What to do about a connection that failed with this message, if a setting of the system may be the cause. */
    Optional<String> adviceOnUnreachable(String message);

    /** How to let a GPU that works in the machine's own memory use this much of it, if there is a way. */
    Optional<String> adviceOnGpuLimit(long bytes);

    /** What a user must know of a node that runs as a service. */
    Optional<String> adviceOnService();
}
