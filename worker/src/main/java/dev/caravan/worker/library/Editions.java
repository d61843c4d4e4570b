package dev.caravan.worker.library;

import java.io.IOException;
import java.nio.file.Path;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import java.util.Set;
import java.util.TreeMap;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Tells apart files that have the same header and samples. The first such file that this node sees has the sampled
 * fingerprint, which every node and the Hub can work out at once. Any other content gets one made from all its bytes.
 */
final class Editions implements AutoCloseable {
    private static final Logger log = LoggerFactory.getLogger(Editions.class);

    private final EditionLedger ledger;
    private final long readAtOnceBytes;
    private final Runnable afterRead;
    private final ExecutorService reader = Executors.newSingleThreadExecutor(
            Thread.ofPlatform().daemon().name("library-reader").factory());

    // All by the files' stamp.
    private final Map<String, Edition> editions;
    private final Map<String, LocalFiles> seen = new HashMap<>();
    private final Set<String> reading = new HashSet<>();
    private final Map<String, IOException> failures = new HashMap<>();

    /**
     * A file as it was at one time.
     *
     * @param content a digest of all of it; empty until it has been read
     * @param fingerprint empty until it has been compared with the others of its samples
     * @param used something may have been made from its bytes
     */
    record Edition(String sampled, String content, String fingerprint, boolean used) {
        boolean isWorthKeeping() {
            return used || !content.isEmpty();
        }
    }

    /** Files above {@code readAtOnceBytes} are read in the background, with {@code afterRead} run after each. */
    Editions(@Nullable Path ledgerFile, long readAtOnceBytes, Runnable afterRead) {
        this.ledger = new EditionLedger(ledgerFile);
        this.readAtOnceBytes = readAtOnceBytes;
        this.afterRead = afterRead;
        this.editions = ledger.read();
    }

    /**
     * Empty while the answer waits for a large file to be read.
     *
     * @param readAhead whether to read a file that nothing has used yet
     * @param inCluster other nodes' fingerprints, one of which may show that this content is an edit
     */
    synchronized Optional<String> fingerprintOf(
            LocalFiles files, String sampled, boolean readAhead, Set<String> inCluster) throws IOException {
        String stamp = files.stamp();
        seen.put(stamp, files);
        // A file system with coarse times can give other content the same stamp.
        Edition own = editions.compute(
                stamp,
                (_, known) ->
                        known != null && known.sampled.equals(sampled) ? known : new Edition(sampled, "", "", false));
        List<String> rivals = own.fingerprint.isEmpty() ? rivalsOf(sampled) : List.of();
        if (readAhead || own.used || !rivals.isEmpty()) {
            read(stamp);
        }
        rivals.forEach(this::read);
        if (!rivals.isEmpty()) {
            IOException failure = failures.remove(stamp);
            if (failure != null) {
                throw failure;
            }
            if (reading.contains(stamp) || rivals.stream().anyMatch(reading::contains)) {
                return Optional.empty();
            }
        }
        Edition current = edition(stamp);
        String fingerprint = choose(current, rivals, inCluster);
        editions.put(stamp, new Edition(sampled, current.content, fingerprint, current.used));
        return Optional.of(fingerprint);
    }

    synchronized void noteUse(LocalFiles files) {
        Edition own = editions.get(files.stamp());
        if (own != null && !own.used) {
            editions.put(files.stamp(), new Edition(own.sampled, own.content, own.fingerprint, true));
            read(files.stamp());
            save();
        }
    }

    synchronized void save() {
        Map<String, Edition> kept = new TreeMap<>(editions);
        kept.values().removeIf(edition -> edition.fingerprint.isEmpty() || !edition.isWorthKeeping());
        ledger.write(kept);
    }

    private String choose(Edition own, List<String> rivals, Set<String> inCluster) {
        String asEdit = ModelHeader.fingerprintOfEdit(own.sampled, own.content);
        if (inCluster.contains(asEdit)) {
            return asEdit;
        }
        if (rivals.isEmpty()) {
            return own.fingerprint.isEmpty() ? own.sampled : own.fingerprint;
        }
        return rivals.stream()
                .map(this::edition)
                .filter(rival -> rival.content.equals(own.content))
                .map(Edition::fingerprint)
                .findFirst()
                .orElse(asEdit);
    }

    /** A file that went before it was read or used, as one does while it is being written, is no rival. */
    private List<String> rivalsOf(String sampled) {
        return editions.entrySet().stream()
                .filter(other -> other.getValue().sampled.equals(sampled)
                        && !other.getValue().fingerprint.isEmpty())
                .filter(other -> other.getValue().isWorthKeeping()
                        || present(other.getKey()).isPresent())
                .map(Map.Entry::getKey)
                .toList();
    }

    private void read(String stamp) {
        if (!edition(stamp).content.isEmpty()
                || reading.contains(stamp)
                || failures.containsKey(stamp)
                || reader.isShutdown()) {
            return;
        }
        LocalFiles files = present(stamp).orElse(null);
        if (files == null) {
            failures.put(stamp, new IOException("it changed while it was read"));
        } else if (files.bytes() <= readAtOnceBytes) {
            digest(files);
        } else {
            reading.add(stamp);
            reader.execute(() -> {
                digest(files);
                afterRead.run();
            });
        }
    }

    private void digest(LocalFiles files) {
        try {
            finish(files.stamp(), files.digest(), null);
        } catch (IOException e) {
            log.debug("Could not read all of {}", files.first(), e);
            finish(files.stamp(), "", e);
        }
    }

    private synchronized void finish(String stamp, String content, @Nullable IOException failure) {
        reading.remove(stamp);
        editions.computeIfPresent(stamp, (_, own) -> new Edition(own.sampled, content, own.fingerprint, own.used));
        if (failure != null) {
            failures.put(stamp, failure);
        }
    }

    private Optional<LocalFiles> present(String stamp) {
        return Optional.ofNullable(seen.get(stamp)).filter(LocalFiles::isCurrent);
    }

    private Edition edition(String stamp) {
        return Objects.requireNonNull(editions.get(stamp));
    }

    @Override
    public synchronized void close() {
        reader.shutdownNow();
    }
}
