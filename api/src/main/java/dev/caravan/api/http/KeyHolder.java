package dev.caravan.api.http;

import dev.caravan.shared.generation.CacheScope;

/**
 * Who a request is from.
 *
 * @param name empty where the node has no keys
 */
public record KeyHolder(String name, Access access, CacheScope cacheScope, boolean loadsModels) {
    /** The name of the full key. */
    public static final String OWNER = "owner";

    public static KeyHolder unnamed(Access access) {
        return new KeyHolder("", access, CacheScope.SHARED, access == Access.ADMIN);
    }
}
