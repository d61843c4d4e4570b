package dev.caravan.api.openai;

import com.fasterxml.jackson.databind.node.ObjectNode;
import dev.caravan.api.dialect.Parts;
import dev.caravan.api.generation.Caller;
import dev.caravan.api.generation.Serving;
import dev.caravan.api.http.Access;
import dev.caravan.api.http.ApiError;
import dev.caravan.api.http.Exchange;
import dev.caravan.api.http.Field;
import dev.caravan.api.http.Json;
import dev.caravan.api.http.Router;
import dev.caravan.api.prompt.PromptText;
import dev.caravan.shared.generation.Vocabulary;
import java.util.Comparator;
import java.util.List;
import java.util.Map;
import java.util.stream.IntStream;

/** Ranks documents against a query, in the form that Jina, Cohere and llama-server share. */
record RerankRoutes(Serving serving) {
    private static final int MAX_DOCUMENTS = 2048;

    void addTo(Router router) {
        router.add("POST", "/v1/rerank", Access.INFERENCE, this::rerank);
    }

    private void rerank(Exchange exchange) throws InterruptedException {
        Field body = exchange.body();
        String query = body.at("query").text();
        List<String> documents = Parts.atLeastOne(body.at("documents")).stream()
                .map(one -> one.json().isObject() ? one.at("text").text() : one.text())
                .toList();
        if (documents.size() > MAX_DOCUMENTS) {
            throw body.at("documents").invalid("may hold at most %d".formatted(MAX_DOCUMENTS));
        }
        int wanted = body.at("top_n").integer(1, Integer.MAX_VALUE, MAX_DOCUMENTS);
        boolean withTexts = body.at("return_documents").flag(false);
        exchange.reply(serving.compute(
                body.at("model").text(""),
                Caller.of(exchange),
                target -> {
                    String model = target.instance().model().id().value();
                    String template =
                            target.engine().vocabulary().chatTemplates().get(Vocabulary.RERANK);
                    if (template == null) {
                        throw ApiError.invalid("%s is not a reranker.".formatted(model), "model");
                    }
                    List<List<Integer>> pairs = documents.stream()
                            .map(text -> target.engine()
                                    .tokenize(
                                            PromptText.fill(template, Map.of("query", query, "document", text), false)))
                            .toList();
                    List<float[]> scores = target.engine().embed(pairs);
                    int tokens = pairs.stream().mapToInt(List::size).sum();
                    List<ObjectNode> results = IntStream.range(0, documents.size())
                            .boxed()
                            .sorted(Comparator.comparingDouble(index -> -scores.get(index)[0]))
                            .limit(wanted)
                            .map(index -> {
                                ObjectNode result =
                                        Json.object("index", index, "relevance_score", scores.get(index)[0]);
                                return withTexts
                                        ? result.<ObjectNode>set("document", Json.object("text", documents.get(index)))
                                        : result;
                            })
                            .toList();
                    return Json.object(
                            "object",
                            "list",
                            "model",
                            model,
                            "results",
                            results,
                            "usage",
                            Json.object("prompt_tokens", tokens, "total_tokens", tokens));
                },
                answer -> answer.at("/usage/prompt_tokens").asInt()));
    }
}
