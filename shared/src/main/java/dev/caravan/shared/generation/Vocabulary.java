package dev.caravan.shared.generation;

import java.util.List;
import java.util.Map;

/**
 * What a chat template needs to know of a model.
 *
 * @param chatTemplates by name: {@code default}, and {@code tool_use}, {@link #INFILL} and {@link #RERANK} where the model has them
 * @param controlTokens texts that become a control token unless marked literal
 */
public record Vocabulary(
        int size, Map<String, String> chatTemplates, String bosToken, String eosToken, List<String> controlTokens) {
    /** Text with {@code {prefix}} and {@code {suffix}} in it. */
    public static final String INFILL = "caravan.infill";
    /** Text with {@code {query}} and {@code {document}} in it. Only a reranker has one. */
    public static final String RERANK = "caravan.rerank";
}
