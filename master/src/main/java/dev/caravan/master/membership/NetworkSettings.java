package dev.caravan.master.membership;

import dev.caravan.shared.security.ClusterSecurity;
import dev.caravan.shared.state.Endpoint;
import java.util.List;
import java.util.OptionalInt;
import java.util.stream.IntStream;

/**
 * How a node finds the others.
 *
 * @param advertisedAddress where the others reach it, when it listens on every address, until {@link Network#useAddresses} is called
 * @param port empty for the first free one from 52500
 */
public record NetworkSettings(
        String cluster,
        String bindAddress,
        String advertisedAddress,
        OptionalInt port,
        List<Endpoint> peers,
        boolean multicast,
        ClusterSecurity security) {
    public static final int DEFAULT_PORT = 52_500;

    /** The ports that a node tries when it is given none, and looks for others on. */
    static List<Integer> defaultPorts() {
        return IntStream.range(DEFAULT_PORT, DEFAULT_PORT + 16).boxed().toList();
    }

    List<Integer> portsToTry() {
        return port.isPresent() ? List.of(port.getAsInt()) : defaultPorts();
    }
}
