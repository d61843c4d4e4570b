package dev.caravan.api.tools.builtin;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.fasterxml.jackson.databind.JsonNode;
import com.google.common.hash.BloomFilter;
import com.google.common.hash.Funnel;
import com.google.common.hash.Funnels;
import dev.caravan.api.budget.Relevance;
import dev.caravan.api.http.Json;
import java.io.BufferedReader;
import java.io.ByteArrayInputStream;
import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.nio.file.attribute.FileTime;
import java.time.Instant;
import java.util.Base64;
import java.util.Comparator;
import java.util.IdentityHashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import java.util.Set;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Pages on disk, in a folder for each key, under one limit. The one that was used longest ago goes first. A file has a line
 * of JSON and then the text. Only a Bloom filter of each page's words stays in memory.
 */
final class PageStore {
    private static final Logger LOG = LoggerFactory.getLogger(PageStore.class);
    private static final int VERSION = 1;
    private static final String SUFFIX = ".page";
    /** What the smallest file takes on a disk. */
    private static final int BLOCK_BYTES = 4096;

    private static final double FALSE_MATCHES = 0.01;
    private static final Funnel<CharSequence> WORDS = Funnels.stringFunnel(UTF_8);

    /** The words are null for a file that cannot be read, which still takes its room. */
    private record Entry(Path file, long bytes, @Nullable BloomFilter<CharSequence> words) {}

    private final Path folder;
    private final long maxBytes;
    private final LinkedHashMap<Path, Entry> oldestFirst = new LinkedHashMap<>();
    private long bytes;
    private boolean loaded;

    PageStore(Path folder, long maxBytes) {
        this.folder = folder;
        this.maxBytes = maxBytes;
    }

    synchronized Optional<Page> get(String keyId, String id) throws IOException {
        load();
        Path file = fileOf(keyId, id);
        Entry entry = oldestFirst.get(file);
        if (entry == null || entry.words == null) {
            return Optional.empty();
        }
        try {
            String content = Files.readString(file);
            int end = content.indexOf('\n');
            Files.setLastModifiedTime(file, FileTime.from(Instant.now()));
            oldestFirst.putLast(file, entry);
            return Optional.of(pageOf(Json.objectIn(content.substring(0, end)), content.substring(end + 1)));
        } catch (IOException | RuntimeException damaged) {
            delete(file);
            return Optional.empty();
        }
    }

    /** A page that cannot be kept was still read, so this does not fail. */
    void put(String keyId, Page page) {
        Set<String> terms = Relevance.terms(page.source() + " " + page.text()).collect(Collectors.toSet());
        BloomFilter<CharSequence> words = BloomFilter.create(WORDS, terms.size(), FALSE_MATCHES);
        terms.forEach(words::put);
        try {
            write(fileOf(keyId, page.id()), (headerOf(page, words) + "\n" + page.text()).getBytes(UTF_8), words);
        } catch (IOException e) {
            LOG.warn("A page could not be kept in {}: {}", folder, e.toString());
        }
    }

    synchronized void remove(String keyId, String id) throws IOException {
        load();
        delete(fileOf(keyId, id));
    }

    /** The ids of a key's pages that have any of a query's words: those with the rarest first, and then the shortest. */
    synchronized List<String> find(String keyId, String query) throws IOException {
        load();
        Path own = folderOf(keyId);
        List<Entry> pages = oldestFirst.values().stream()
                .filter(page -> page.file.startsWith(own))
                .toList();
        IdentityHashMap<Entry, Double> scores = new IdentityHashMap<>();
        for (String term : Relevance.terms(query).distinct().toList()) {
            List<Entry> holders = pages.stream()
                    .filter(page -> page.words != null && page.words.mightContain(term))
                    .toList();
            holders.forEach(page -> scores.merge(page, Relevance.rarity(holders.size(), pages.size()), Double::sum));
        }
        return scores.entrySet().stream()
                .sorted(Comparator.<Map.Entry<Entry, Double>>comparingDouble(page -> -page.getValue())
                        .thenComparingLong(page -> page.getKey().bytes))
                .map(page -> String.valueOf(page.getKey().file.getFileName()).replace(SUFFIX, ""))
                .toList();
    }

    private synchronized void write(Path file, byte[] content, BloomFilter<CharSequence> words) throws IOException {
        load();
        if (onDisk(content.length) > maxBytes) {
            delete(file);
            return;
        }
        // A temporary file is its owner's alone.
        Path draft = Files.createTempFile(Files.createDirectories(file.resolveSibling("")), "draft", null);
        try {
            Files.move(Files.write(draft, content), file, StandardCopyOption.ATOMIC_MOVE);
        } finally {
            Files.deleteIfExists(draft);
        }
        add(new Entry(file, onDisk(content.length), words));
    }

    /** At the first use, so that a node starts without it. */
    private void load() throws IOException {
        if (!loaded && Files.isDirectory(folder)) {
            try (Stream<Path> files = Files.find(folder, 2, (_, attributes) -> attributes.isRegularFile())) {
                for (Path file : files.sorted(
                                Comparator.comparingLong(file -> file.toFile().lastModified()))
                        .toList()) {
                    add(new Entry(
                            file, onDisk(Files.size(file)), file.toString().endsWith(SUFFIX) ? wordsIn(file) : null));
                }
            }
        }
        loaded = true;
    }

    private void add(Entry entry) throws IOException {
        Entry replaced = oldestFirst.putLast(entry.file, entry);
        bytes += entry.bytes - (replaced == null ? 0 : replaced.bytes);
        while (bytes > maxBytes) {
            delete(oldestFirst.firstEntry().getKey());
        }
    }

    private void delete(Path file) throws IOException {
        Files.deleteIfExists(file);
        Entry removed = oldestFirst.remove(file);
        bytes -= removed == null ? 0 : removed.bytes;
    }

    private Path folderOf(String keyId) {
        return folder.resolve(Page.idOf("key " + keyId));
    }

    private Path fileOf(String keyId, String id) {
        return folderOf(keyId).resolve(id + SUFFIX);
    }

    private static long onDisk(long length) {
        return Math.ceilDiv(length, BLOCK_BYTES) * BLOCK_BYTES;
    }

    private static JsonNode headerOf(Page page, BloomFilter<CharSequence> words) throws IOException {
        ByteArrayOutputStream filter = new ByteArrayOutputStream();
        words.writeTo(filter);
        return Json.object(
                "version", VERSION,
                "address", page.address(),
                "source", page.source(),
                "checked_at", page.checkedAt().toString(),
                "stale_at", page.staleAt().toString(),
                "validators", page.validators(),
                "words", Base64.getEncoder().encodeToString(filter.toByteArray()));
    }

    private static Page pageOf(JsonNode header, String text) {
        return new Page(
                header.path("address").asText(),
                header.path("source").asText(),
                Instant.parse(header.path("checked_at").asText()),
                Instant.parse(header.path("stale_at").asText()),
                header.path("validators")
                        .propertyStream()
                        .collect(Collectors.toMap(
                                Map.Entry::getKey, field -> field.getValue().asText())),
                text);
    }

    private static @Nullable BloomFilter<CharSequence> wordsIn(Path file) {
        try (BufferedReader lines = Files.newBufferedReader(file)) {
            JsonNode header = Json.objectIn(Objects.requireNonNullElse(lines.readLine(), ""));
            return header.path("version").asInt() != VERSION
                    ? null
                    : BloomFilter.readFrom(
                            new ByteArrayInputStream(Base64.getDecoder()
                                    .decode(header.path("words").asText())),
                            WORDS);
        } catch (IOException | IllegalArgumentException damaged) {
            return null;
        }
    }
}
