package dev.caravan.api.tools.builtin;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.common.hash.Hashing;
import java.time.Instant;
import java.util.HexFormat;
import java.util.Map;

/**
 * A page as it is kept.
 *
 * @param address the one that was asked for
 * @param source where its redirects ended
 * @param validators the headers that ask its server whether it has changed
 */
record Page(
        String address,
        String source,
        Instant checkedAt,
        Instant staleAt,
        Map<String, String> validators,
        String text) {
    private static final int ID_BYTES = 6;

    static String idOf(String address) {
        return HexFormat.of()
                .formatHex(Hashing.sha256().hashString(address, UTF_8).asBytes(), 0, ID_BYTES);
    }

    String id() {
        return idOf(address);
    }
}
