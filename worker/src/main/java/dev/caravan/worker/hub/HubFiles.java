package dev.caravan.worker.hub;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.state.KnownModel.HubFile;
import dev.caravan.shared.state.KnownModel.HubSource;
import dev.caravan.worker.transfer.BatchingSink;
import dev.caravan.worker.transfer.ByteSink;
import dev.caravan.worker.transfer.ByteSource;
import dev.caravan.worker.transfer.Range;
import dev.caravan.worker.transfer.Region;
import java.io.EOFException;
import java.io.IOException;
import java.io.InputStream;
import java.io.InterruptedIOException;
import java.net.HttpURLConnection;
import java.net.URI;
import java.nio.ByteBuffer;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.locks.ReentrantLock;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/** One model's bytes on the Hub, by range request. */
public final class HubFiles implements ByteSource {
    /** A request carries one range, and reading through a gap this small is quicker than making another. */
    private static final long MAX_GAP_BYTES = 64 << 10;

    private static final Pattern CONTENT_RANGE = Pattern.compile("bytes (\\d{1,18})-\\d+/(\\d{1,18})");

    private final HubHttp http;
    private final URI endpoint;
    private final HubSource source;
    private final Duration patience;

    /** Each part's signed link. Asking for one spends the Hub's rate limit, and using it does not. */
    private final Map<Integer, URI> links = new ConcurrentHashMap<>();

    private final ReentrantLock locating = new ReentrantLock();

    HubFiles(HubHttp http, URI endpoint, HubSource source, Duration patience) {
        this.http = http;
        this.endpoint = endpoint;
        this.source = source;
        this.patience = patience;
    }

    @Override
    public void read(Region region, List<Range> wanted, ByteSink sink) throws IOException {
        List<Range> batch = new ArrayList<>();
        for (Range range : wanted) {
            for (long position = range.start(); position < range.end(); ) {
                long end = position + region.adjacent(position, range.end());
                if (!batch.isEmpty()
                        && region.offsetOf(position)
                                        - region.offsetOf(batch.getLast().end() - 1)
                                > MAX_GAP_BYTES) {
                    request(region, batch, sink);
                    batch.clear();
                }
                batch.add(new Range(position, end));
                position = end;
            }
        }
        if (!batch.isEmpty()) {
            request(region, batch, sink);
        }
    }

    private void request(Region region, List<Range> runs, ByteSink sink) throws IOException {
        long offset = region.offsetOf(runs.getFirst().start());
        byte[] buffer = new byte[BatchingSink.BATCH_BYTES];
        try (InputStream body =
                open(region.part(), offset, region.offsetOf(runs.getLast().end() - 1))) {
            for (Range run : runs) {
                body.skipNBytes(region.offsetOf(run.start()) - offset);
                for (long position = run.start(); position < run.end(); ) {
                    int count = body.read(buffer, 0, (int) Math.min(buffer.length, run.end() - position));
                    if (count < 0) {
                        throw new EOFException("the Hub's answer ended early");
                    }
                    sink.write(position, ByteBuffer.wrap(buffer, 0, count));
                    position += count;
                }
                offset = region.offsetOf(run.start()) + run.length();
            }
        }
    }

    private InputStream open(int part, long first, long last) throws IOException {
        HubFile file = source.files().get(part);
        String subject = source.repository() + "/" + file.path();
        HttpURLConnection response = fetch(part, Map.of("Range", "bytes=" + first + "-" + last), subject);
        boolean whole = response.getResponseCode() == HttpURLConnection.HTTP_OK;
        Matcher range = CONTENT_RANGE.matcher(Objects.requireNonNullElse(response.getHeaderField("Content-Range"), ""));
        boolean asAsked = whole
                ? first == 0 && last == file.bytes() - 1 && response.getContentLengthLong() == file.bytes()
                : range.matches()
                        && Long.parseLong(range.group(1)) == first
                        && Long.parseLong(range.group(2)) == file.bytes();
        if (!asAsked) {
            links.remove(part);
            if (HubRefusals.isWebPage(response)) {
                throw HubRefusals.notTheHub(response, HubRefusals.bodyOf(response));
            }
            response.disconnect();
            throw new CaravanException(
                    Failure.INVALID_REQUEST,
                    whole
                            ? "%s ignores range requests, which Caravan needs for %s."
                                    .formatted(response.getURL().getHost(), subject)
                            : "The Hub sent other bytes of %s than were asked for, or a file of another size."
                                    .formatted(subject));
        }

        return response.getInputStream();
    }

    /** A link that has expired is renewed at once, since that is no failure. */
    private HttpURLConnection fetch(int part, Map<String, String> range, String subject) throws IOException {
        for (boolean mayBeOld = links.containsKey(part); ; mayBeOld = false) {
            URI link = linkTo(part, subject);
            try {
                return http.get(link, range, subject, patience);
            } catch (IOException e) {
                links.remove(part, link);
                if (!(mayBeOld && e instanceof HubHttp.RefusedLink)) {
                    throw e;
                }
            }
        }
    }

    /** Pieces that start together share one request. */
    private URI linkTo(int part, String subject) throws IOException {
        try {
            locating.lockInterruptibly();
        } catch (InterruptedException e) {
            Thread.currentThread().interrupt();
            throw new InterruptedIOException();
        }
        try {
            URI link = links.get(part);
            if (link == null) {
                link = http.locate(addressOf(source.files().get(part)), subject, patience);
                links.put(part, link);
            }
            return link;
        } finally {
            locating.unlock();
        }
    }

    private URI addressOf(HubFile file) {
        String path = HubClient.escape(file.path()).replace("%2F", "/");
        return URI.create("%s/%s/resolve/%s/%s"
                .formatted(endpoint, source.repository(), HubClient.escape(source.revision()), path));
    }
}
