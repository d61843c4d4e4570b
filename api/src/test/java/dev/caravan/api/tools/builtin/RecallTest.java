package dev.caravan.api.tools.builtin;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import com.sun.net.httpserver.HttpServer;
import dev.caravan.api.http.Field;
import dev.caravan.api.http.Json;
import dev.caravan.api.media.Conversions;
import dev.caravan.api.tools.ToolCaller;
import dev.caravan.shared.port.FileConverter;
import java.io.IOException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Instant;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.stream.Stream;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.io.TempDir;

/** Against a loopback server that stands in for the web. */
@Timeout(60)
class RecallTest {
    private static final ToolCaller ALICE = new ToolCaller("alice", 400);

    private final Map<String, String> site = new ConcurrentHashMap<>();
    private final List<String> visits = new CopyOnWriteArrayList<>();
    private volatile String cacheControl = "max-age=60";
    private volatile Instant now = Instant.parse("2026-01-01T12:00:00Z");
    private HttpServer server;
    private KeptPages pages;

    @TempDir
    Path folder;

    @BeforeEach
    void serve() throws IOException {
        server = HttpServer.create(new InetSocketAddress(InetAddress.ofLiteral("127.0.0.1"), 0), 0);
        server.createContext("/", exchange -> {
            String page = site.get(exchange.getRequestURI().getPath());
            String tag = "\"" + Objects.hashCode(page) + "\"";
            int status =
                    page == null ? 404 : tag.equals(exchange.getRequestHeaders().getFirst("If-None-Match")) ? 304 : 200;
            visits.add(exchange.getRequestURI().getPath() + " " + status);
            exchange.getResponseHeaders().set("Content-Type", "text/html; charset=utf-8");
            exchange.getResponseHeaders().set("ETag", tag);
            exchange.getResponseHeaders().set("Cache-Control", cacheControl);
            exchange.sendResponseHeaders(status, status == 200 ? 0 : -1);
            try (exchange) {
                if (status == 200) {
                    exchange.getResponseBody().write(page.getBytes(UTF_8));
                }
            }
        });
        server.start();
        restart(1 << 20);
        site.put(
                "/camels",
                "<title>Camels</title><h2>Food</h2>" + "<p>They chew thorns and dry grass all day long.</p>".repeat(80)
                        + "<h2>Water</h2><p>A dromedary drinks 100 litres.</p><h2>Feet</h2><p>They are wide.</p>");
        site.put("/tea", "<title>Tea</title><p>It needs hot water.</p>");
    }

    @AfterEach
    void stop() {
        server.stop(0);
    }

    private void restart(long maxBytes) {
        pages = new KeptPages(
                new PageFetch(InetAddress.ofLiteral("127.0.0.1")::equals, new Conversions(FileConverter.NONE)),
                new PageStore(folder, maxBytes),
                () -> now);
    }

    private String address(String path) {
        return "http://127.0.0.1:" + server.getAddress().getPort() + path;
    }

    private String fetch(String path) throws IOException {
        return pages.fetch(ALICE.keyId(), address(path)).text();
    }

    private String recall(ToolCaller caller, Object... arguments) throws Exception {
        return new Recall(pages)
                .tool()
                .calledBy(caller)
                .action()
                .call(new Field(Json.object(arguments), ""))
                .text();
    }

    @Test
    void aPageIsFoundByItsWordsAfterARestartAndOnlyByItsKey() throws Exception {
        fetch("/camels");
        fetch("/tea");
        restart(1 << 20);

        String found = recall(ALICE, "query", "How much water do Dromedaries drink?");
        assertThat(found)
                .containsSubsequence(address("/camels"), "section \"Water\"", "100 litres", address("/tea"))
                .doesNotContain("thorns");
        String id = found.replaceFirst("(?s).*?\\[([0-9a-f.]+)].*", "$1");
        assertThat(recall(ALICE, "id", id)).containsSubsequence("100 litres", "section \"Feet\"");
        assertThat(recall(ALICE, "query", "thorns").length()).isBetween(600, 3 * ALICE.tokens());
        assertThat(recall(new ToolCaller("alice", 96), "query", "thorns"))
                .contains("thorns")
                .hasSizeLessThanOrEqualTo(3 * 96);
        assertThat(visits).hasSize(2);

        ToolCaller bob = new ToolCaller("bob", 400);
        assertThat(recall(bob, "query", "dromedary")).startsWith("No page");
        assertThat(recall(bob, "id", id)).startsWith("Error: No page");
        pages.fetch("bob", address("/tea"));
        assertThat(visits).last().isEqualTo("/tea 200");
    }

    @Test
    void aStalePageIsCheckedAndAnAbsentServerLeavesIt() throws Exception {
        String first = fetch("/tea");
        assertThat(fetch("/tea#top")).isEqualTo(first);
        now = now.plusSeconds(60);
        assertThat(List.of(fetch("/tea"), fetch("/tea"))).containsOnly(first);

        site.put("/tea", "<p>It needs cold water.</p>");
        now = now.plusSeconds(60);
        assertThat(recall(ALICE, "query", "water")).contains("cold").doesNotContain("hot");
        assertThat(visits).containsExactly("/tea 200", "/tea 304", "/tea 200");

        fetch("/camels");
        site.remove("/camels");
        now = now.plusSeconds(60);
        assertThat(recall(ALICE, "query", "dromedary")).startsWith("No page");

        String address = address("/tea");
        server.stop(0);
        assertThat(pages.fetch(ALICE.keyId(), address).text()).contains("as it was on 2026-01-01", "cold");
    }

    @Test
    void theLeastUsedPagesGoAndDamagedOrForbiddenOnesAreNotKept() throws Exception {
        restart(3 * 4096);
        for (String name : List.of("apple", "banana", "cherry", "apple", "damson")) {
            site.put("/" + name, name);
            fetch("/" + name);
        }
        assertThat(recall(ALICE, "query", "apple banana cherry damson"))
                .contains("/apple", "/cherry", "/damson")
                .doesNotContain("/banana");

        List<Path> files;
        try (Stream<Path> all = Files.walk(folder)) {
            files = all.filter(Files::isRegularFile).toList();
        }
        assertThat(files).hasSize(3);
        for (Path file : files) {
            Files.writeString(file, "{\"version\": 1, \"wor");
        }
        restart(3 * 4096);
        assertThat(fetch("/apple")).isEqualTo("apple");

        cacheControl = "private, No-Store";
        fetch("/tea");
        assertThat(recall(ALICE, "query", "tea cherry")).startsWith("No page");
    }
}
