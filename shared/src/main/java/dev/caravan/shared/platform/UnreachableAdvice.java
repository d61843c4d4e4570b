package dev.caravan.shared.platform;

import java.time.Duration;
import java.time.Instant;
import java.util.function.BiConsumer;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Says in the log why connections may be failing, and not again for a while. */
public final class UnreachableAdvice implements BiConsumer<String, Throwable> {
    private static final Logger LOG = LoggerFactory.getLogger(UnreachableAdvice.class);
    private static final Duration PAUSE = Duration.ofMinutes(30);

    private final Platform platform;
    private Instant next = Instant.MIN;

    public UnreachableAdvice(Platform platform) {
        this.platform = platform;
    }

    @Override
    public synchronized void accept(String address, Throwable failure) {
        for (Throwable cause = failure; cause != null && Instant.now().isAfter(next); cause = cause.getCause()) {
            String message = String.valueOf(cause.getMessage());
            platform.adviceOnUnreachable(message).ifPresent(advice -> {
                next = Instant.now().plus(PAUSE);
                LOG.warn("Could not reach {}: {}. {}", address, message, advice);
            });
        }
    }
}
