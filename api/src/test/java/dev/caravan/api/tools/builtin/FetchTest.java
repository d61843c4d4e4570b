package dev.caravan.api.tools.builtin;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.sun.net.httpserver.HttpExchange;
import com.sun.net.httpserver.HttpServer;
import dev.caravan.api.http.Json;
import dev.caravan.api.media.Conversions;
import dev.caravan.api.tools.ToolResult;
import dev.caravan.shared.port.FileConverter;
import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.io.OutputStream;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.URI;
import java.nio.charset.StandardCharsets;
import java.util.List;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.zip.GZIPOutputStream;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** The rule as a pure function, and the fetch against a loopback server that stands in for the public one. */
@Timeout(60)
class FetchTest {
    private static final Conversions NO_PDFS = new Conversions(FileConverter.NONE);

    private final AtomicInteger visits = new AtomicInteger();
    private final PageFetch fetch = new PageFetch(InetAddress.ofLiteral("127.0.0.1")::equals, NO_PDFS);
    private HttpServer server;
    private String site;

    @BeforeEach
    void serve() throws IOException {
        server = HttpServer.create(new InetSocketAddress(InetAddress.ofLiteral("127.0.0.1"), 0), 0);
        site = "http://127.0.0.1:" + server.getAddress().getPort();
        server.createContext(
                "/page",
                exchange -> reply(
                        exchange,
                        200,
                        "Content-Type",
                        "text/html; charset=iso-8859-1",
                        ("<title>Menu</title><script>evil()</script><nav>Home</nav><p>Caf\u00e9 <b>au</b> lait</p><pre>a\n  b</pre>"
                                        + "<table><tr><td>1<td>2</table>")
                                .getBytes(StandardCharsets.ISO_8859_1)));
        server.createContext(
                "/go",
                exchange -> reply(
                        exchange, 302, "Location", exchange.getRequestURI().getQuery(), new byte[1]));
        server.createContext("/loop", exchange -> reply(exchange, 307, "Location", "loop", new byte[1]));
        server.createContext("/picture", exchange -> reply(exchange, 200, "Content-Type", "image/png", new byte[1]));
        server.createContext("/bomb", exchange -> {
            ByteArrayOutputStream packed = new ByteArrayOutputStream();
            try (OutputStream gzip = new GZIPOutputStream(packed)) {
                gzip.write("a".repeat(20 << 20).getBytes(UTF_8));
            }
            exchange.getResponseHeaders().set("Content-Type", "text/plain");
            reply(exchange, 200, "Content-Encoding", "gzip", packed.toByteArray());
        });
        server.createContext(
                "/searx/search",
                exchange -> reply(
                        exchange,
                        200,
                        "Content-Type",
                        "application/json",
                        Json.object(
                                        "results",
                                        List.of(Json.object(
                                                "title",
                                                "T",
                                                "url",
                                                "U",
                                                "content",
                                                exchange.getRequestURI().getRawQuery())))
                                .toString()
                                .getBytes(UTF_8)));
        server.createContext("/closed", exchange -> reply(exchange, 403, "Content-Type", "text/html", new byte[1]));
        server.start();
    }

    @AfterEach
    void stop() {
        server.stop(0);
    }

    private void reply(HttpExchange exchange, int status, String header, String value, byte[] body) throws IOException {
        visits.incrementAndGet();
        exchange.getResponseHeaders().set(header, value);
        exchange.sendResponseHeaders(status, body.length);
        try (OutputStream out = exchange.getResponseBody()) {
            out.write(body);
        }
    }

    @ParameterizedTest
    @ValueSource(
            strings = {
                "0.0.0.0",
                "10.1.2.3",
                "100.64.0.1",
                "100.127.255.255",
                "127.0.0.1",
                "169.254.1.1",
                "172.16.0.0",
                "172.31.255.255",
                "192.0.0.8",
                "192.168.1.1",
                "198.19.0.1",
                "224.0.0.1",
                "255.255.255.255",
                "2130706433",
                "::",
                "::1",
                "::ffff:10.0.0.1",
                "::10.0.0.1",
                "64:ff9b::a00:1",
                "fc00::1",
                "fe80::1",
                "ff02::1",
                "2001::1",
                "2001:db8::1",
                "2002:a00:1::"
            })
    void specialAddressesAreNotPublic(String literal) {
        assertThat(PublicAddresses.isPublic(InetAddress.ofLiteral(literal))).isFalse();
    }

    @ParameterizedTest
    @ValueSource(
            strings = {
                "1.0.0.0",
                "9.255.255.255",
                "11.0.0.0",
                "100.128.0.0",
                "172.15.255.255",
                "172.32.0.0",
                "223.255.255.255",
                "2001:200::",
                "2a00::1"
            })
    void theirNeighboursAre(String literal) {
        assertThat(PublicAddresses.isPublic(InetAddress.ofLiteral(literal))).isTrue();
    }

    @Test
    void theRealRuleRefusesThisMachineByNumberAndByName() {
        PageFetch real = new PageFetch(PublicAddresses::isElsewhereOnTheInternet, NO_PDFS);
        for (String host : List.of("127.0.0.1", "localhost", "LOCALHOST", "2130706433", "[::ffff:127.0.0.1]")) {
            assertThatThrownBy(() -> real.fetch("", site.replace("127.0.0.1", host) + "/page"))
                    .hasMessageContaining("is refused");
        }
        assertThat(visits).hasValue(0);
    }

    @Test
    void aPageBecomesTextWithTheAddressThatItCameFrom() throws IOException {
        assertThat(fetch.fetch("", site + "/go?/page"))
                .isEqualTo(new ToolResult("Menu\nCaf\u00e9 au lait\na\n  b\n1 | 2 |", site + "/page", false));
    }

    @Test
    void everyRedirectIsChecked() {
        assertThatThrownBy(() -> fetch.fetch("", site + "/go?" + site.replace(".1:", ".2:") + "/page"))
                .hasMessage("127.0.0.2 is refused: it is not a public address.");
        assertThatThrownBy(() -> fetch.fetch("", site + "/go?file:///nothing"))
                .hasMessageContaining("not a plain http or https address");
        assertThatThrownBy(() -> fetch.fetch("", site + "/loop")).hasMessageContaining("redirects more than 5 times");
    }

    @Test
    void whatIsNotAPageIsRefusedOrCut() throws IOException {
        assertThat(fetch.fetch("", site + "/picture").text()).endsWith("is image/png, not text.");
        assertThat(fetch.fetch("", site + "/closed").text()).endsWith("status 403.");
        assertThat(fetch.fetch("", site + "/bomb").text())
                .startsWith("[Only the page's first 4 MiB")
                .hasSizeLessThan(Download.MAX_BYTES + 100);
    }

    @Test
    void searchAsksSearxngForJson() throws IOException {
        assertThat(new WebSearch(URI.create(site + "/searx/"))
                        .search("a&b \u00e9")
                        .text())
                .isEqualTo("T\nU\nformat=json&q=a%26b+%C3%A9");
        assertThat(new WebSearch(URI.create(site + "/closed")).search("a").text())
                .contains("search.formats");
    }
}
