package dev.caravan.shared.generation;

import java.util.List;

/**
 * What the prefix cache should know of a prompt, beside its tokens.
 *
 * @param landmarks lengths of the prompt that later prompts are likely to start with, such as that of the system prompt
 */
public record Caching(CacheScope scope, List<Integer> landmarks) {
    public static final Caching SHARED = new Caching(CacheScope.SHARED, List.of());
}
