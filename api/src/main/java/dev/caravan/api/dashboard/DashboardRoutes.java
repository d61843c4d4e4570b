package dev.caravan.api.dashboard;

import dev.caravan.api.http.Access;
import dev.caravan.api.http.ApiError;
import dev.caravan.api.http.Exchange;
import dev.caravan.api.http.Router;
import java.io.IOException;
import java.io.InputStream;
import java.util.Map;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/** The dashboard's files. They hold no secret, so they need no key; the page asks for one. */
public final class DashboardRoutes {
    private static final Pattern FILE = Pattern.compile("[\\w-]+\\.(\\w+)");
    private static final Map<String, String> TYPES = Map.of(
            "html",
            "text/html; charset=utf-8",
            "js",
            "text/javascript; charset=utf-8",
            "css",
            "text/css; charset=utf-8",
            "svg",
            "image/svg+xml",
            "txt",
            "text/plain; charset=utf-8",
            "woff2",
            "font/woff2");
    private static final String POLICY =
            "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; font-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

    private DashboardRoutes() {}

    public static void addTo(Router router) {
        router.add("GET", "/", Access.OPEN, exchange -> send(exchange, "index.html"));
        router.add("GET", "/dashboard/{file}", Access.OPEN, exchange -> send(exchange, exchange.parameter("file")));
    }

    private static void send(Exchange exchange, String name) throws IOException {
        Matcher parts = FILE.matcher(name);
        String type = parts.matches() ? TYPES.get(parts.group(1)) : null;
        try (InputStream file = type == null ? null : DashboardRoutes.class.getResourceAsStream("/dashboard/" + name)) {
            if (type == null || file == null) {
                throw ApiError.notFound("The dashboard has no such file.");
            }
            exchange.withHeader("Content-Security-Policy", POLICY)
                    .withHeader("Referrer-Policy", "no-referrer")
                    .withHeader("Cache-Control", "no-cache")
                    .reply(200, type, file.readAllBytes());
        }
    }
}
