package dev.caravan.api.http;

import static java.nio.charset.StandardCharsets.UTF_8;

import dev.caravan.shared.generation.CacheScope;
import io.netty.handler.codec.http.HttpHeaders;
import java.security.MessageDigest;
import java.util.HashMap;
import java.util.Map;
import java.util.function.LongSupplier;
import java.util.regex.Pattern;
import java.util.stream.Stream;

/** Decides from a request's headers alone whether it may go on. */
final class Guard {
    private static final Pattern LOOPBACK_HOST = Pattern.compile(
            "(?i)(localhost|[a-z0-9.-]+\\.localhost|127(\\.\\d{1,3}){3}|\\[::1]|host\\.docker\\.internal)(:\\d+)?");
    private static final double NANOS_PER_MINUTE = 60e9;

    /** Requests left, as of a time. */
    private record Allowance(double requests, long at) {}

    private final HttpSettings settings;
    private final LongSupplier clock;
    private final Map<String, Allowance> allowances = new HashMap<>();

    Guard(HttpSettings settings, LongSupplier clock) {
        this.settings = settings;
        this.clock = clock;
    }

    /** A page elsewhere can send requests here, and can point its own name at this machine to read the answers. */
    void checkSite(HttpHeaders request, HttpHeaders response) {
        String host = request.get("Host", "localhost");
        if (settings.apiKey() == null && !LOOPBACK_HOST.matcher(host).matches()) {
            throw new ApiError(
                    403,
                    "host_not_allowed",
                    "A node without an API key answers only as localhost. Start it with --api-key to use another name.");
        }
        String origin = request.get("Origin");
        if (origin == null || origin.equalsIgnoreCase("http://" + host) || origin.equalsIgnoreCase("https://" + host)) {
            return;
        }
        if (settings.allowedOrigins().stream()
                .noneMatch(allowed ->
                        allowed.equals("*") || allowed.replaceAll("/+$", "").equalsIgnoreCase(origin))) {
            throw new ApiError(
                    403,
                    "origin_not_allowed",
                    "Pages from that origin may not call this node. Start it with --allow-origin to let them.");
        }
        response.set("Access-Control-Allow-Origin", origin)
                .set("Vary", "Origin")
                .set("Access-Control-Expose-Headers", "*");
    }

    void checkKey(Access needed, KeyHolder holder, HttpHeaders response) {
        if (needed == Access.OPEN) {
            return;
        }
        Access held = holder.access();
        if (held == Access.OPEN) {
            response.set("WWW-Authenticate", "Bearer");
            throw new ApiError(
                    401,
                    "invalid_api_key",
                    "The API key is missing or wrong. Send it as Authorization: Bearer or x-api-key.");
        }
        if (held.compareTo(needed) < 0) {
            throw new ApiError(403, "inference_only", "This key is for inference only.");
        }
        long waitSeconds = settings.requestsPerMinute() > 0 ? take(holder.name()) : 0;
        if (waitSeconds > 0) {
            response.set("Retry-After", waitSeconds);
            throw new ApiError(
                    429,
                    "rate_limit_exceeded",
                    "This key may make %d requests a minute. Try again in %d s."
                            .formatted(settings.requestsPerMinute(), waitSeconds));
        }
    }

    KeyHolder holderOf(HttpHeaders request) {
        if (settings.apiKey() == null) {
            return KeyHolder.unnamed(Access.ADMIN);
        }
        if (presents(request, settings.apiKey())) {
            return holder(KeyHolder.OWNER, Access.ADMIN, settings.apiKey());
        }
        return Stream.concat(
                        Stream.ofNullable(settings.inferenceKey())
                                .map(secret -> new InferenceKey(InferenceKey.USUAL_NAME, secret)),
                        settings.policy().keys().get().stream())
                .filter(key -> presents(request, key.secret()))
                .findFirst()
                .map(key -> holder(key.name(), Access.INFERENCE, key.secret()))
                .orElse(KeyHolder.unnamed(Access.OPEN));
    }

    /** The scope follows the key itself, so that it is the same on every node that takes that key. */
    private KeyHolder holder(String name, Access access, String secret) {
        CacheScope own = CacheScope.ofKey(secret, access == Access.ADMIN);
        return new KeyHolder(
                name,
                access,
                settings.policy().sharePrefixCache() ? CacheScope.SHARED : own,
                access == Access.ADMIN || settings.policy().loadModels(),
                own.id());
    }

    /** Takes one request from a key's allowance, or returns the seconds until there is one. */
    private synchronized long take(String key) {
        int perMinute = settings.requestsPerMinute();
        long now = clock.getAsLong();
        Allowance before = allowances.getOrDefault(key, new Allowance(perMinute, now));
        double left =
                Math.min(perMinute, before.requests() + (double) (now - before.at()) * perMinute / NANOS_PER_MINUTE);
        allowances.put(key, new Allowance(left >= 1 ? left - 1 : left, now));
        return left >= 1 ? 0 : (long) Math.ceil((1 - left) * 60 / perMinute);
    }

    private static boolean presents(HttpHeaders request, String key) {
        return Stream.of(
                        request.get("Authorization", "").replaceFirst("(?i)^Bearer\\s+", ""),
                        request.get("x-api-key", ""))
                .anyMatch(given -> MessageDigest.isEqual(given.strip().getBytes(UTF_8), key.getBytes(UTF_8)));
    }
}
