package dev.caravan.shared.generation;

import com.google.protobuf.ByteString;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * What a driver is asked to generate.
 *
 * @param id follows the request through each node's log
 * @param resumed the answer's tokens that were already sent; they are replayed, count towards {@code maxTokens} and
 *     are not sent again
 * @param maxTokens the context's end cuts it shorter
 * @param topLogprobs alternatives for each token, or {@link #NO_LOGPROBS}
 * @param scoredTokens so many of the prompt's last tokens are sent with their logprobs, before the answer's
 * @param media the files that the prompt's {@link MediaTokens} stand for
 */
public record TokenRequest(
        String id,
        List<Integer> prompt,
        List<Integer> resumed,
        int maxTokens,
        Sampling sampling,
        @Nullable Grammar grammar,
        boolean ignoreEos,
        int topLogprobs,
        boolean usePrefixCache,
        int scoredTokens,
        List<ByteString> media,
        Caching caching) {
    public static final int NO_LOGPROBS = -1;

    public TokenRequest(
            String id,
            List<Integer> prompt,
            List<Integer> resumed,
            int maxTokens,
            Sampling sampling,
            @Nullable Grammar grammar,
            boolean ignoreEos,
            int topLogprobs,
            boolean usePrefixCache,
            int scoredTokens,
            List<ByteString> media) {
        this(
                id,
                prompt,
                resumed,
                maxTokens,
                sampling,
                grammar,
                ignoreEos,
                topLogprobs,
                usePrefixCache,
                scoredTokens,
                media,
                Caching.SHARED);
    }

    public TokenRequest(
            String id,
            List<Integer> prompt,
            List<Integer> resumed,
            int maxTokens,
            Sampling sampling,
            @Nullable Grammar grammar,
            boolean ignoreEos,
            int topLogprobs,
            boolean usePrefixCache) {
        this(id, prompt, resumed, maxTokens, sampling, grammar, ignoreEos, topLogprobs, usePrefixCache, 0, List.of());
    }

    public TokenRequest with(Caching other) {
        return new TokenRequest(
                id,
                prompt,
                resumed,
                maxTokens,
                sampling,
                grammar,
                ignoreEos,
                topLogprobs,
                usePrefixCache,
                scoredTokens,
                media,
                other);
    }

    public static TokenRequest greedy(String id, List<Integer> prompt, int maxTokens) {
        return new TokenRequest(id, prompt, List.of(), maxTokens, Sampling.GREEDY, null, false, NO_LOGPROBS, true);
    }
}
