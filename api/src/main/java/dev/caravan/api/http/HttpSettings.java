package dev.caravan.api.http;

import java.nio.file.Path;
import java.util.List;
import java.util.OptionalInt;
import org.jspecify.annotations.Nullable;

/**
 * Where the API listens, and whom it lets in.
 *
 * @param port empty for the first free one from 52415
 * @param allowedOrigins other sites' pages that may call it; {@code *} for any
 * @param requestsPerMinute for each key; 0 is no limit
 */
public record HttpSettings(
        String address,
        OptionalInt port,
        @Nullable String apiKey,
        @Nullable String inferenceKey,
        List<String> allowedOrigins,
        int requestsPerMinute,
        @Nullable Tls tls,
        KeyPolicy policy) {
    public static final int DEFAULT_PORT = 52_415;

    public HttpSettings(
            String address,
            OptionalInt port,
            @Nullable String apiKey,
            @Nullable String inferenceKey,
            List<String> allowedOrigins,
            int requestsPerMinute,
            @Nullable Tls tls) {
        this(address, port, apiKey, inferenceKey, allowedOrigins, requestsPerMinute, tls, KeyPolicy.NONE);
    }

    /** PEM files. */
    public record Tls(Path certificate, Path key) {}

    @Override
    public String toString() {
        return "HttpSettings[" + address + "]";
    }
}
