package dev.caravan.bench.sweep;

import java.util.Map;
import org.jspecify.annotations.Nullable;

/** One point of a sweep. */
public record Work(int promptTokens, int maxTokens, int concurrency) {
    /** How often it is done, and with what text if not random words. */
    public record Options(
            int warmUps,
            int repeats,
            @Nullable String fixedPrompt,
            boolean usePrefixCache,
            @Nullable Map<String, Object> chatFields) {
        public Options(int warmUps, int repeats, @Nullable String fixedPrompt, boolean usePrefixCache) {
            this(warmUps, repeats, fixedPrompt, usePrefixCache, null);
        }
    }
}
