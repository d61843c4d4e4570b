package dev.caravan.api.tools.builtin;

import com.google.protobuf.ByteString;
import java.io.IOException;
import java.io.InterruptedIOException;
import java.net.InetAddress;
import java.time.Duration;
import java.util.Map;
import java.util.Objects;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.FutureTask;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.TimeoutException;
import java.util.function.Predicate;

/** Fetches a file under the web tool's rules. */
public final class PublicFiles {
    private static final Duration LONGEST = Duration.ofSeconds(30);

    private PublicFiles() {}

    /** At most that many of its first bytes. */
    public static ByteString fetch(String address, int maxBytes) throws IOException {
        return fetch(address, maxBytes, PublicAddresses::isElsewhereOnTheInternet);
    }

    static ByteString fetch(String address, int maxBytes, Predicate<InetAddress> allowed) throws IOException {
        FutureTask<Download> task = new FutureTask<>(() -> Download.of(address, allowed, maxBytes, Map.of()));
        Thread.startVirtualThread(task);
        try {
            Download download = task.get(LONGEST.toSeconds(), TimeUnit.SECONDS);
            if (download.status() != 200) {
                throw new IOException("Its server answered %d.".formatted(download.status()));
            }
            return download.body();
        } catch (ExecutionException e) {
            throw new IOException(Objects.requireNonNullElse(e.getCause(), e).getMessage(), e);
        } catch (TimeoutException e) {
            throw new IOException("It took more than %d s.".formatted(LONGEST.toSeconds()), e);
        } catch (InterruptedException e) {
            Thread.currentThread().interrupt();
            throw new InterruptedIOException();
        } finally {
            task.cancel(true);
        }
    }
}
