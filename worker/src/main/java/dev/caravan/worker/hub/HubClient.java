package dev.caravan.worker.hub;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.fasterxml.jackson.core.JsonProcessingException;
import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.port.Models.SearchHit;
import dev.caravan.shared.state.KnownModel.HubFile;
import dev.caravan.shared.state.KnownModel.HubSource;
import java.io.IOException;
import java.io.InputStream;
import java.net.HttpURLConnection;
import java.net.URI;
import java.net.URLEncoder;
import java.time.Duration;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Objects;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.Collectors;
import org.jspecify.annotations.Nullable;

/** Finds models on Hugging Face. Someone waits for these calls, so they give up within seconds. */
public final class HubClient {
    private static final ObjectMapper JSON = new ObjectMapper();
    private static final Pattern NEXT_PAGE = Pattern.compile("<([^>]+)>\\s*;\\s*rel=\"?next\"?");
    private static final Duration PATIENCE = Duration.ofSeconds(10);
    private static final Duration DOWNLOAD_PATIENCE = Duration.ofMinutes(11);
    private static final int ATTEMPTS = 6;
    private static final int MAX_PAGES = 100;
    private static final int MAX_PAGE_BYTES = 16 << 20;
    private static final int MAX_HITS = 1000;

    private final HubSettings settings;
    private final HubHttp http;

    /** A model's name and its files, and its repository's projector. */
    public record Found(
            ModelId id, HubSource source, @Nullable Found projector) {
        public Found(ModelId id, HubSource source) {
            this(id, source, null);
        }
    }

    /** A request that may be made again. */
    public interface Attempt<T> {
        T run() throws IOException;
    }

    private record Page(JsonNode body, @Nullable URI next) {}

    public HubClient(HubSettings settings) {
        this.settings = settings;
        this.http = new HubHttp(settings);
    }

    public HubSettings settings() {
        return settings;
    }

    /** Pins the reference to a commit, so that every node gets the same bytes whatever is pushed later. */
    public Found find(HubReference reference) {
        String revision =
                reference.revision().equals(HubReference.MAIN) ? "" : "/revision/" + escape(reference.revision());
        JsonNode info = page(api("/" + reference.repository() + revision), reference.repository())
                .body();
        String commit = info.path("sha").asText("");
        if (commit.isEmpty()) {
            throw new CaravanException(
                    Failure.UNAVAILABLE,
                    "%s named no commit for %s.".formatted(settings.endpoint(), reference.repository()));
        }
        String named = info.path("id").asText("");
        String repository = named.equalsIgnoreCase(reference.repository()) ? named : reference.repository();
        Map<String, HubFile> files = files(repository, commit);
        List<GgufVariant> variants = GgufVariant.modelsAmong(files.keySet());
        // An upload that is under way lacks parts.
        List<GgufVariant> whole = variants.stream()
                .filter(one -> !reference.choice().isEmpty() || files.keySet().containsAll(one.parts()))
                .toList();
        List<GgufVariant> projectors = GgufVariant.among(files.keySet()).stream()
                .filter(one -> one.isProjector() && files.keySet().containsAll(one.parts()))
                .toList();
        GgufVariant variant = GgufVariant.choose(whole.isEmpty() ? variants : whole, reference.choice())
                .or(() -> GgufVariant.choose(projectors, reference.choice())
                        .filter(_ -> reference.choice().toLowerCase(Locale.ROOT).contains("mmproj")))
                .orElseThrow(() -> noSuchVariant(reference, variants));
        List<HubFile> parts = new ArrayList<>();
        for (String path : variant.parts()) {
            HubFile part = files.get(path);
            if (part == null) {
                throw new CaravanException(
                        Failure.INVALID_REQUEST, "%s lacks the part %s.".formatted(repository, path));
            }
            parts.add(part);
        }
        Found projector = GgufVariant.projectorFor(variant, variant.isProjector() ? List.of() : projectors)
                .map(one -> new Found(
                        HubReference.idOf(repository, one.stem(), reference.revision()),
                        new HubSource(
                                repository,
                                commit,
                                one.parts().stream()
                                        .map(path -> Objects.requireNonNull(files.get(path)))
                                        .toList())))
                .orElse(null);
        return new Found(
                HubReference.idOf(
                        repository, variant.isProjector() ? variant.stem() : variant.label(), reference.revision()),
                new HubSource(repository, commit, List.copyOf(parts)),
                projector);
    }

    /** Repositories with GGUF files, the most downloaded first. */
    public List<SearchHit> search(String query, int limit) {
        int count = Math.clamp(limit, 1, MAX_HITS);
        URI first = api(
                "?search=%s&filter=gguf&sort=downloads&direction=-1&limit=%s".formatted(escape(query.strip()), count));
        return list(first, "a search", count).stream()
                .map(hit -> {
                    String id = hit.path("id").asText("");
                    String author = hit.path("author").asText(id.replaceFirst("/.*", ""));
                    return new SearchHit(
                            id,
                            author,
                            hit.path("downloads").asLong(),
                            hit.path("likes").asLong());
                })
                .toList();
    }

    /** For a look at a header, which someone is waiting for. */
    public HubFiles peek(HubSource source) {
        return new HubFiles(http, settings.endpoint(), source, PATIENCE);
    }

    /** For a download, which can wait out two of the Hub's five-minute rate limit windows. */
    public HubFiles download(HubSource source) {
        return new HubFiles(http, settings.endpoint(), source, DOWNLOAD_PATIENCE);
    }

    public <T> T retrying(Attempt<T> attempt) {
        long deadline = System.nanoTime() + PATIENCE.toNanos();
        try {
            for (int failures = 1; ; failures++) {
                try {
                    return attempt.run();
                } catch (IOException e) {
                    if (failures == ATTEMPTS || (failures > 1 && System.nanoTime() - deadline > 0)) {
                        throw e;
                    }
                    HubHttp.sleep(Duration.ofMillis(100L << failures));
                }
            }
        } catch (IOException e) {
            throw new CaravanException(
                    Failure.UNAVAILABLE,
                    "Could not reach Hugging Face at %s: %s".formatted(settings.endpoint(), e.getMessage()),
                    e);
        }
    }

    private Map<String, HubFile> files(String repository, String commit) {
        Map<String, HubFile> files = new HashMap<>();
        URI tree = api("/%s/tree/%s?recursive=true".formatted(repository, escape(commit)));
        for (JsonNode entry : list(tree, repository, Integer.MAX_VALUE)) {
            String path = entry.path("path").asText("");
            if (entry.path("type").asText("").equals("file")) {
                // A gated repository shows stars in place of the hash.
                String hash = entry.path("lfs").path("oid").asText("");
                files.put(
                        path, new HubFile(path, entry.path("size").asLong(), hash.matches("[0-9a-f]{64}") ? hash : ""));
            }
        }
        return files;
    }

    private static CaravanException noSuchVariant(HubReference reference, List<GgufVariant> variants) {
        String labels = variants.stream().map(GgufVariant::label).collect(Collectors.joining(", "));
        return new CaravanException(
                Failure.NOT_FOUND,
                variants.isEmpty()
                        ? "%s has no GGUF file. Look for a conversion of it; their names mostly end in -GGUF."
                                .formatted(reference.repository())
                        : "%s has no %s. It has %s.".formatted(reference.repository(), reference.choice(), labels));
    }

    private List<JsonNode> list(URI first, String subject, int limit) {
        List<JsonNode> items = new ArrayList<>();
        URI next = first;
        for (int pages = 0; next != null && pages < MAX_PAGES && items.size() < limit; pages++) {
            Page page = page(next, subject);
            page.body().forEach(items::add);
            next = page.next();
        }
        return items.subList(0, Math.min(limit, items.size()));
    }

    private Page page(URI address, String subject) {
        return retrying(() -> {
            HttpURLConnection response = http.get(address, Map.of(), subject, PATIENCE);
            try (InputStream body = response.getInputStream()) {
                Matcher next = NEXT_PAGE.matcher(Objects.requireNonNullElse(response.getHeaderField("Link"), ""));
                return new Page(
                        parse(response, body.readNBytes(MAX_PAGE_BYTES)),
                        next.find() ? HubHttp.resolve(address, next.group(1)) : null);
            }
        });
    }

    private static JsonNode parse(HttpURLConnection response, byte[] body) throws IOException {
        String text = new String(body, UTF_8).strip();
        if (!text.isEmpty() && !text.startsWith("{") && !text.startsWith("[")) {
            throw HubRefusals.notTheHub(response, text);
        }
        try {
            return JSON.readValue(text, JsonNode.class);
        } catch (JsonProcessingException e) {
            throw new IOException("its answer was cut short or damaged", e);
        }
    }

    private URI api(String rest) {
        return URI.create(settings.endpoint() + "/api/models" + rest);
    }

    static String escape(String text) {
        return URLEncoder.encode(text, UTF_8).replace("+", "%20");
    }
}
