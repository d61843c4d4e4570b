package dev.caravan.api.tools.builtin;

import dev.caravan.api.tools.ToolResult;
import java.io.IOException;
import java.time.Duration;
import java.time.Instant;
import java.time.InstantSource;
import java.time.ZoneOffset;
import java.util.HashMap;
import java.util.Locale;
import java.util.Map;
import java.util.Objects;
import java.util.Set;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import org.apache.hc.client5.http.utils.DateUtils;

/** Fetches pages as a browser's cache does: a fresh one from disk, and a stale one only if its server says that it has changed. */
record KeptPages(PageFetch web, PageStore store, InstantSource clock) {
    private static final Duration USUAL_FRESHNESS = Duration.ofHours(1);
    private static final Pattern MAX_AGE = Pattern.compile("(?:^|[ ,])max-age=\"?(\\d{1,9})");
    private static final Map<String, String> ASKED_BY =
            Map.of("etag", "If-None-Match", "last-modified", "If-Modified-Since");
    private static final int NOT_MODIFIED = 304;
    private static final Set<Integer> GONE = Set.of(404, 410);

    ToolResult fetch(String keyId, String given) throws IOException {
        String address = given.replaceFirst("#.*", "");
        Page kept = store.get(keyId, Page.idOf(address)).orElse(null);
        if (kept != null && !isStale(kept)) {
            return resultOf(kept, "");
        }
        Download answer;
        try {
            answer = web.download(address, kept == null ? Map.of() : kept.validators());
        } catch (IOException e) {
            if (kept == null) {
                throw e;
            }
            return unchecked(kept);
        }
        if (kept != null && answer.status() == NOT_MODIFIED) {
            keep(keyId, address, answer, kept.validators(), kept.text());
            return resultOf(kept, "");
        }
        if (kept != null && answer.status() >= 500) {
            return unchecked(kept);
        }
        ToolResult read = web.read(keyId, answer);
        if (!read.failed()) {
            keep(keyId, address, answer, Map.of(), read.text());
        } else if (GONE.contains(answer.status())) {
            store.remove(keyId, Page.idOf(address));
        }
        return read;
    }

    boolean isStale(Page page) {
        return !clock.instant().isBefore(page.staleAt());
    }

    private void keep(String keyId, String address, Download answer, Map<String, String> known, String text)
            throws IOException {
        String rules = answer.header("cache-control").toLowerCase(Locale.ROOT);
        if (rules.contains("no-store")) {
            store.remove(keyId, Page.idOf(address));
            return;
        }
        Map<String, String> validators = new HashMap<>(known);
        ASKED_BY.forEach((given, asked) -> {
            if (!answer.header(given).isEmpty()) {
                validators.put(asked, answer.header(given));
            }
        });
        Instant now = clock.instant();
        store.put(
                keyId, new Page(address, answer.url().toString(), now, staleAt(answer, rules, now), validators, text));
    }

    private static Instant staleAt(Download answer, String rules, Instant now) {
        Matcher maxAge = MAX_AGE.matcher(rules);
        if (rules.contains("no-cache")) {
            return now;
        }
        if (maxAge.find()) {
            String age = answer.header("age");
            return now.plusSeconds(
                    Long.parseLong(maxAge.group(1)) - (age.matches("\\d{1,9}") ? Long.parseLong(age) : 0));
        }
        // A date that cannot be read, such as 0, is in the past.
        return answer.header("expires").isEmpty()
                ? now.plus(USUAL_FRESHNESS)
                : Objects.requireNonNullElse(DateUtils.parseStandardDate(answer.header("expires")), now);
    }

    private static ToolResult unchecked(Page page) {
        return resultOf(
                page,
                "[Its server did not answer, so this is the page as it was on %tF.]\n"
                        .formatted(page.checkedAt().atOffset(ZoneOffset.UTC)));
    }

    private static ToolResult resultOf(Page page, String note) {
        return new ToolResult(note + page.text(), page.source(), false);
    }
}
