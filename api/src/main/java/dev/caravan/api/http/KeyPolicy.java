package dev.caravan.api.http;

import java.util.List;
import java.util.function.Supplier;

/**
 * The inference keys, and what they may do.
 *
 * @param keys asked at every request, so that one can be withdrawn at once
 * @param sharePrefixCache whether one key's prompts may start from what another's have cached
 * @param loadModels whether they may have a model loaded on demand
 */
public record KeyPolicy(Supplier<List<InferenceKey>> keys, boolean sharePrefixCache, boolean loadModels) {
    static final KeyPolicy NONE = new KeyPolicy(List::of, false, false);
}
