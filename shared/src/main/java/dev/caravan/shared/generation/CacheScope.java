package dev.caravan.shared.generation;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.security.MessageDigest;
import java.security.NoSuchAlgorithmException;
import java.util.HexFormat;

/**
 * Whose prompts may start from each other's cache: those with equal scopes.
 *
 * @param id says nothing of the key or the salt that it was made from
 * @param owner whether it may also use what was saved before scopes were recorded
 */
public record CacheScope(String id, boolean owner) {
    /** Of every request with no key and no salt. */
    public static final CacheScope SHARED = new CacheScope("", true);

    public static CacheScope ofKey(String key, boolean owner) {
        return new CacheScope(digest("key " + key), owner);
    }

    /** A part of this scope that shares nothing with the rest. An empty salt is none. */
    public CacheScope salted(String salt) {
        return salt.isEmpty() ? this : new CacheScope(digest("salt " + id + " " + salt), false);
    }

    private static String digest(String text) {
        try {
            MessageDigest digest = MessageDigest.getInstance("SHA-256");
            return HexFormat.of().formatHex(digest.digest(("caravan cache scope " + text).getBytes(UTF_8)), 0, 16);
        } catch (NoSuchAlgorithmException e) {
            throw new IllegalStateException("Every Java runtime has SHA-256", e);
        }
    }
}
