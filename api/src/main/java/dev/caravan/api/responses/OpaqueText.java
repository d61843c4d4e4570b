package dev.caravan.api.responses;

import static java.nio.charset.StandardCharsets.UTF_8;

import dev.caravan.api.http.Field;
import java.util.Base64;
import java.util.Optional;

/**
 * The form of {@code encrypted_content}. It is encoded and not encrypted: it holds only what its client may read anyway, and
 * clients keep it for longer than a cluster keeps a key.
 */
final class OpaqueText {
    private static final String VERSION_1 = "caravan1.";

    private OpaqueText() {}

    static String of(String text) {
        return VERSION_1 + Base64.getUrlEncoder().withoutPadding().encodeToString(text.getBytes(UTF_8));
    }

    /** Empty if another server made it. */
    static Optional<String> textIn(Field content) {
        String encoded = content.text("");
        if (!encoded.startsWith(VERSION_1)) {
            return Optional.empty();
        }
        try {
            return Optional.of(new String(Base64.getUrlDecoder().decode(encoded.substring(VERSION_1.length())), UTF_8));
        } catch (IllegalArgumentException e) {
            throw content.invalid("is damaged");
        }
    }
}
