package dev.caravan.deploy.node;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.platform.LocalAddress;
import dev.caravan.shared.platform.Platform;
import java.io.IOException;
import java.net.SocketException;
import java.time.Duration;
import java.util.List;
import java.util.Optional;
import java.util.function.Consumer;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Where this machine can be reached, for as long as the node runs. */
final class Addresses implements AutoCloseable {
    static final String LOOPBACK = "127.0.0.1";

    private static final Logger LOG = LoggerFactory.getLogger(Addresses.class);
    private static final Duration LOOK_PERIOD = Duration.ofSeconds(2);

    private final StartOptions options;
    private final List<String> atStart;
    private @Nullable Thread follower;

    Addresses(StartOptions options) throws IOException {
        this.options = options;
        if (!options.lan && options.address != null) {
            throw new CaravanException(
                    Failure.INVALID_REQUEST, "--address needs --lan: a node leaves loopback only with its keys.");
        }
        atStart = options.lan ? look() : List.of(LOOPBACK);
        if (atStart.isEmpty()) {
            throw new CaravanException(
                    Failure.INVALID_REQUEST, "--lan needs a network, but this machine has only loopback.");
        }
    }

    /** The one that other nodes try first comes first. */
    List<String> atStart() {
        return atStart;
    }

    /** Tells the listener of each change from now on. */
    void follow(Consumer<List<String>> listener) {
        follower = options.lan ? Thread.ofVirtual().name("addresses").start(() -> watch(listener)) : null;
    }

    @Override
    public void close() {
        Optional.ofNullable(follower).ifPresent(Thread::interrupt);
    }

    private void watch(Consumer<List<String>> listener) {
        for (List<String> known = atStart; ; ) {
            try {
                Thread.sleep(LOOK_PERIOD);
                List<String> found = look();
                if (!found.equals(known)) {
                    known = found;
                    LOG.info("This machine's addresses are now {}", found);
                    listener.accept(found);
                }
            } catch (SocketException e) {
                LOG.debug("An interface went while it was being read", e);
            } catch (InterruptedException closed) {
                return;
            }
        }
    }

    private List<String> look() throws SocketException {
        return Stream.concat(
                        Stream.ofNullable(options.address),
                        LocalAddress.mostUsefulFirst(LocalAddress.all(), Platform.current()).stream())
                .distinct()
                .toList();
    }
}
