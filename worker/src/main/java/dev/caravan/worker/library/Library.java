package dev.caravan.worker.library;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.model.ModelCard;
import java.io.IOException;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Collections;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import java.util.Set;
import java.util.TreeMap;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.locks.ReentrantLock;
import java.util.function.Supplier;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * The user's own GGUF files on this machine: those in the models folders, and in other programs' caches. It looks
 * again every few seconds, since change notifications miss network drives and the targets of links.
 */
public final class Library implements AutoCloseable {
    private static final Logger log = LoggerFactory.getLogger(Library.class);
    private static final Duration FOLDER_PERIOD = Duration.ofSeconds(4);
    private static final int FOLDER_SCANS_PER_CACHE_SCAN = 15;

    /** A scan is followed by a rest this many times as long, so that a huge folder cannot keep a node busy. */
    private static final int REST_PER_WORK = 500;

    private static final long READ_AT_ONCE_BYTES = 256 << 20;

    private final Editions editions;
    private final Shelf folders;
    private final Shelf caches;
    private final Runnable changed;
    private final CountDownLatch scanned = new CountDownLatch(1);
    private final Thread watcher;
    private volatile Supplier<Set<String>> clusterFingerprints = Set::of;

    /**
     * A library that remembers nothing of its files after a restart.
     *
     * @deprecated Use the constructor that takes a ledger.
     */
    @Deprecated
    public Library(List<Path> modelFolders, Map<String, String> environment, Runnable changed) {
        this(modelFolders, environment, null, changed);
    }

    /**
     * Reads the models folders before it returns, and the caches soon after.
     *
     * @param ledger where to note what each file held, so that an edit is noticed even after a restart
     */
    public Library(List<Path> modelFolders, Map<String, String> environment, @Nullable Path ledger, Runnable changed) {
        this(modelFolders, environment, ledger, READ_AT_ONCE_BYTES, changed);
    }

    Library(
            List<Path> modelFolders,
            Map<String, String> environment,
            @Nullable Path ledger,
            long readAtOnceBytes,
            Runnable changed) {
        this.changed = changed;
        this.folders = new Shelf(
                true,
                () -> modelFolders.stream()
                        .flatMap(folder -> Folders.modelsIn(folder.toAbsolutePath()).stream())
                        .toList());
        // They may hold terabytes that Caravan is never asked for.
        this.caches = new Shelf(false, new OtherCaches(environment)::scan);
        this.editions = new Editions(ledger, readAtOnceBytes, this::refresh);
        folders.scan();
        this.watcher = Thread.ofVirtual().name("library").start(this::watch);
    }

    /** One for each name, in any letter case. A file that works wins, then a models folder over a cache. A different file in a models folder whose name is taken gets its folders' names in front. */
    public List<Finding> findings() {
        Map<String, Finding> byName = new TreeMap<>(String.CASE_INSENSITIVE_ORDER);
        all().forEach(finding -> byName.merge(
                finding.id().value(), finding, (first, later) -> first instanceof Finding.Problem ? later : first));
        for (Finding finding : folders.findings.values()) {
            if (finding instanceof Finding.Usable model) {
                nameApart(model, byName);
            }
        }
        return List.copyOf(byName.values());
    }

    public List<ModelCard> cards() {
        return findings().stream()
                .flatMap(finding -> finding instanceof Finding.Usable model ? Stream.of(model.card()) : Stream.empty())
                .toList();
    }

    /** For the models folders only: the caches hold much that was never meant for Caravan. */
    public Map<ModelId, String> problems() {
        Map<ModelId, String> problems = new HashMap<>();
        for (Finding finding : folders.findings.values()) {
            if (finding instanceof Finding.Problem problem) {
                problems.putIfAbsent(problem.id(), problem.cause());
            }
        }
        return problems;
    }

    /** Waits for the first look at the caches if it has to, so that nothing is fetched which is here already. */
    public Optional<LocalFiles> find(String fingerprint) {
        Optional<LocalFiles> found = use(fingerprint);
        try {
            if (found.isEmpty()) {
                scanned.await();
                return use(fingerprint);
            }
        } catch (InterruptedException e) {
            Thread.currentThread().interrupt();
        }
        return found;
    }

    /** Says that shards or cached prefixes of this file exist, which must not be taken for those of an edit of it. */
    public void noteUse(String fingerprint) {
        use(fingerprint);
    }

    /** A file that another node knows to be an edit gets the same fingerprint here, though this node never saw the original. */
    public void agreeWith(Supplier<Set<String>> fingerprints) {
        clusterFingerprints = fingerprints;
    }

    public boolean hasScanned() {
        return scanned.getCount() == 0;
    }

    public Set<String> fingerprints() {
        return usable().map(Finding.Usable::fingerprint).collect(Collectors.toSet());
    }

    /** Looks now, for a user who has just put a file there. */
    public void refresh() {
        folders.scan();
        if (hasScanned()) {
            caches.scan();
        }
    }

    private static void nameApart(Finding.Usable model, Map<String, Finding> byName) {
        String name = model.id().value();
        for (Path folder = model.files().first().getParent();
                folder != null && byName.containsKey(name);
                folder = folder.getParent()) {
            if (byName.get(name) instanceof Finding.Usable other
                    && other.fingerprint().equals(model.fingerprint())) {
                return;
            }
            name = Folders.nameOf(folder) + "-" + name;
        }
        byName.putIfAbsent(name, new Finding.Usable(model.card().named(new ModelId(name)), model.files()));
    }

    private Optional<LocalFiles> use(String fingerprint) {
        Optional<LocalFiles> found = usable().filter(
                        finding -> finding.fingerprint().equals(fingerprint))
                .map(Finding.Usable::files)
                .filter(LocalFiles::isCurrent)
                .findFirst();
        found.ifPresent(editions::noteUse);
        return found;
    }

    private Stream<Finding.Usable> usable() {
        return all().filter(Finding.Usable.class::isInstance).map(Finding.Usable.class::cast);
    }

    private Stream<Finding> all() {
        return Stream.concat(folders.findings.values().stream(), caches.findings.values().stream());
    }

    private void watch() {
        try {
            caches.scan();
            scanned.countDown();
            changed.run();
            Duration rest = FOLDER_PERIOD;
            for (int round = 1; ; round++) {
                Thread.sleep(rest);
                rest = Collections.max(List.of(FOLDER_PERIOD, folders.scan().multipliedBy(REST_PER_WORK)));
                if (round % FOLDER_SCANS_PER_CACHE_SCAN == 0) {
                    caches.scan();
                }
            }
        } catch (InterruptedException closed) {
            // The node is stopping.
        }
    }

    private static Finding inspect(Candidate candidate) {
        LocalFiles files = new LocalFiles(candidate.parts());
        try {
            ModelHeader header = files.header();
            return new Finding.Usable(header.card(candidate.id(), header.fingerprint(files)), files);
        } catch (CaravanException e) {
            return new Finding.Problem(candidate.id(), e.getMessage());
        } catch (IOException | RuntimeException e) {
            return new Finding.Problem(candidate.id(), "It could not be read: " + e);
        }
    }

    @Override
    public void close() {
        watcher.interrupt();
        editions.close();
    }

    /** One place's findings. Only files that have changed are read again. */
    private final class Shelf {
        private final boolean readAhead;
        private final Supplier<List<Candidate>> listing;
        private final ReentrantLock scanning = new ReentrantLock();
        private volatile Map<Candidate, Finding> findings = Map.of();
        private Map<Candidate, Finding> bySamples = Map.of();
        private Duration quickestListing = Duration.ofMillis(60);

        Shelf(boolean readAhead, Supplier<List<Candidate>> listing) {
            this.readAhead = readAhead;
            this.listing = listing;
        }

        /** Returns how long a listing takes when nothing gets in its way. */
        Duration scan() {
            scanning.lock();
            try {
                long start = System.nanoTime();
                List<Candidate> candidates = listing.get();
                quickestListing =
                        Collections.min(List.of(quickestListing, Duration.ofNanos(System.nanoTime() - start)));
                Set<String> inCluster = clusterFingerprints.get();
                Map<Candidate, Finding> sampled = new HashMap<>();
                Map<Candidate, Finding> next = new LinkedHashMap<>();
                for (Candidate candidate : candidates) {
                    Finding finding = Objects.requireNonNullElseGet(bySamples.get(candidate), () -> inspect(candidate));
                    sampled.put(candidate, finding);
                    next.put(
                            candidate,
                            finding instanceof Finding.Usable model ? toldApart(candidate, model, inCluster) : finding);
                }
                Projectors.attach(next);
                bySamples = sampled;
                editions.save();
                if (!next.equals(findings)) {
                    findings = next;
                    changed.run();
                }
            } catch (RuntimeException e) {
                log.warn("Could not look for models: {}", e.toString());
            } finally {
                scanning.unlock();
            }
            return quickestListing;
        }

        private Finding toldApart(Candidate candidate, Finding.Usable model, Set<String> inCluster) {
            try {
                String fingerprint = editions.fingerprintOf(model.files(), model.fingerprint(), readAhead, inCluster)
                        .orElse(null);
                if (fingerprint == null) {
                    return new Finding.Problem(
                            model.id(), "It is being read, to tell whether its weights have changed. Try again soon.");
                }
                if (fingerprint.equals(model.fingerprint())) {
                    return model;
                }
                return findings.get(candidate) instanceof Finding.Usable known
                                && known.fingerprint().equals(fingerprint)
                        ? known
                        : new Finding.Usable(model.files().header().card(model.id(), fingerprint), model.files());
            } catch (IOException | CaravanException e) {
                return new Finding.Problem(model.id(), "It could not be read: " + e.getMessage());
            }
        }
    }
}
