package dev.caravan.master.membership;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import java.net.InetAddress;
import java.net.UnknownHostException;
import java.util.List;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** The addresses that a node has, and those of others that it prefers. For any thread. */
final class Addresses {
    private static final Logger LOG = LoggerFactory.getLogger(Addresses.class);

    private final InetAddress bind;
    private volatile List<InetAddress> own;
    private volatile List<InetAddress> preferred = List.of();

    Addresses(NetworkSettings settings) throws UnknownHostException {
        bind = InetAddress.getByName(settings.bindAddress());
        if (!bind.isLoopbackAddress() && !settings.security().hasKey()) {
            throw new CaravanException(
                    Failure.INVALID_REQUEST, "Off loopback a node needs the cluster key. Start it with --lan.");
        }
        own = List.of(bind.isAnyLocalAddress() ? InetAddress.getByName(settings.advertisedAddress()) : bind);
    }

    InetAddress bind() {
        return bind;
    }

    /** Where the node is found from its own machine, whatever its interfaces do. */
    InetAddress local() {
        return bind.isAnyLocalAddress() ? InetAddress.ofLiteral("127.0.0.1") : bind;
    }

    List<InetAddress> own() {
        return own;
    }

    List<InetAddress> preferred() {
        return preferred;
    }

    /** A node that listens on one address has no other. */
    void use(List<String> addresses) {
        if (bind.isAnyLocalAddress()) {
            own = parse(addresses);
        }
    }

    void prefer(List<String> addresses) {
        preferred = parse(addresses);
    }

    /** A name is left out, as looking it up could block. */
    private static List<InetAddress> parse(List<String> addresses) {
        return addresses.stream()
                .<InetAddress>mapMulti((address, parsed) -> {
                    try {
                        parsed.accept(InetAddress.ofLiteral(address));
                    } catch (IllegalArgumentException e) {
                        LOG.debug("{} is not an IP address", address);
                    }
                })
                .distinct()
                .toList();
    }
}
