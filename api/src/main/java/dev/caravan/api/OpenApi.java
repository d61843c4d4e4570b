package dev.caravan.api;

import static java.nio.charset.StandardCharsets.UTF_8;

import dev.caravan.api.http.Access;
import dev.caravan.api.http.Router;
import dev.caravan.shared.build.Build;
import java.io.IOException;
import java.io.InputStream;
import java.util.Objects;

/** The OpenAPI document of the routes that are Caravan's own. */
final class OpenApi {
    private OpenApi() {}

    static void addTo(Router router) {
        router.add(
                "GET",
                "/openapi.json",
                Access.INFERENCE,
                exchange -> exchange.reply(200, "application/json", document()));
    }

    static byte[] document() throws IOException {
        try (InputStream in = Objects.requireNonNull(OpenApi.class.getResourceAsStream("openapi.json"))) {
            return new String(in.readAllBytes(), UTF_8)
                    .replace("@version@", Build.VERSION)
                    .getBytes(UTF_8);
        }
    }
}
