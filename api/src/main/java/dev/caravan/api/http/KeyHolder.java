package dev.caravan.api.http;

import dev.caravan.shared.generation.CacheScope;

/**
 * Who a request is from.
 *
 * @param name empty where the node has no keys
 * @param id the same on every node that takes the key, and says nothing of it; empty where the node has no keys
 */
public record KeyHolder(String name, Access access, CacheScope cacheScope, boolean loadsModels, String id) {
    public KeyHolder(String name, Access access, CacheScope cacheScope, boolean loadsModels) {
        this(name, access, cacheScope, loadsModels, cacheScope.id());
    }

    /** The name of the full key. */
    public static final String OWNER = "owner";

    public static KeyHolder unnamed(Access access) {
        return new KeyHolder("", access, CacheScope.SHARED, access == Access.ADMIN);
    }
}
