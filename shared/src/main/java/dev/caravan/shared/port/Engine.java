package dev.caravan.shared.port;

import dev.caravan.shared.generation.CacheScope;
import dev.caravan.shared.generation.Forecast;
import dev.caravan.shared.generation.Prompt;
import dev.caravan.shared.generation.TokenRequest;
import dev.caravan.shared.generation.TokenStream;
import dev.caravan.shared.generation.Vocabulary;
import java.time.Duration;
import java.util.List;

/** One instance's driver. Calls block, so make them on virtual threads; they fail with a {@code CaravanException}. */
public interface Engine {
    Vocabulary vocabulary();

    List<Integer> tokenize(Prompt prompt);

    /** The same tokens, sooner where the scope has had much of the text before. */
    default List<Integer> tokenize(Prompt prompt, CacheScope scope) {
        return tokenize(prompt);
    }

    /** Each token's bytes, control tokens spelled out. */
    List<byte[]> pieces(List<Integer> tokens);

    String detokenize(List<Integer> tokens);

    /**
     * How many of these tokens' first ones are in the prefix cache.
     *
     * @deprecated Use {@link #forecast}.
     */
    @Deprecated
    int cachedPrefix(List<Integer> tokens);

    default Forecast forecast(List<Integer> tokens, CacheScope scope) {
        return Forecast.ofIdle(cachedPrefix(tokens));
    }

    /** One pooled vector for each input, not normalised. */
    List<float[]> embed(List<List<Integer>> inputs);

    TokenStream generate(TokenRequest request);

    /** The part of the KV cache that running requests hold, from 0 to 1. It fails as unavailable if the driver takes longer to say. */
    default double cacheUse(Duration longest) {
        return 0;
    }
}
