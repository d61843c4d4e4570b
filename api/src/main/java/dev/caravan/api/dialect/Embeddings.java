package dev.caravan.api.dialect;

import dev.caravan.api.generation.Caller;
import dev.caravan.api.generation.Serving;
import dev.caravan.api.http.ApiError;
import dev.caravan.api.http.Exchange;
import dev.caravan.api.http.Field;
import dev.caravan.shared.failure.ContextExceededException;
import dev.caravan.shared.generation.Prompt;
import dev.caravan.shared.generation.Vocabulary;
import java.util.Arrays;
import java.util.List;
import java.util.stream.IntStream;
import java.util.stream.Stream;

/** Unit-length vectors for a request's inputs. */
public record Embeddings(String model, List<float[]> vectors, int tokens) {
    private static final int MAX_INPUTS = 2048;

    /** An input is text or token ids, alone or in an array. */
    public static Embeddings of(Serving serving, Exchange exchange, Field body, Field input, boolean truncate)
            throws InterruptedException {
        List<Field> inputs = input.required().json().path(0).isNumber() ? List.of(input) : input.oneOrMany();
        if (inputs.isEmpty() || inputs.size() > MAX_INPUTS) {
            throw input.invalid("must hold from 1 to %d inputs".formatted(MAX_INPUTS));
        }
        return serving.compute(
                body.at("model").text(""),
                Caller.of(exchange, body),
                target -> {
                    if (target.engine().vocabulary().chatTemplates().containsKey(Vocabulary.RERANK)) {
                        throw ApiError.invalid(
                                "%s is a reranker, which gives scores and no embeddings. Use /v1/rerank."
                                        .formatted(target.instance().model().id()),
                                "model");
                    }
                    int width = target.instance().model().hiddenSize();
                    int dimensions = body.at("dimensions").integer(1, width, Integer.MAX_VALUE);
                    List<List<Integer>> tokens = inputs.stream()
                            .map(one -> one.isText() ? target.engine().tokenize(Prompt.of(one.text())) : tokenIds(one))
                            .toList();
                    List<float[]> vectors;
                    try {
                        vectors = target.engine().embed(tokens);
                    } catch (ContextExceededException e) {
                        if (!truncate) {
                            throw e;
                        }
                        tokens = tokens.stream()
                                .map(ids -> shortened(ids, e.contextLength()))
                                .toList();
                        vectors = target.engine().embed(tokens);
                    }
                    return new Embeddings(
                            target.instance().model().id().value(),
                            vectors.stream()
                                    .map(vector -> unit(Arrays.copyOf(vector, Math.min(dimensions, vector.length))))
                                    .toList(),
                            tokens.stream().mapToInt(List::size).sum());
                },
                Embeddings::tokens);
    }

    public static List<Integer> tokenIds(Field array) {
        return array.required().items().stream()
                .map(id -> id.integer(0, Integer.MAX_VALUE))
                .toList();
    }

    /** The last token stays, since it is often the one that is pooled. */
    private static List<Integer> shortened(List<Integer> ids, int limit) {
        return ids.size() <= limit
                ? ids
                : Stream.concat(ids.stream().limit(limit - 1), Stream.of(ids.getLast()))
                        .toList();
    }

    private static float[] unit(float[] vector) {
        double length = Math.sqrt(IntStream.range(0, vector.length)
                .mapToDouble(i -> (double) vector[i] * vector[i])
                .sum());
        for (int i = 0; i < vector.length && length > 0; i++) {
            vector[i] = (float) (vector[i] / length);
        }
        return vector;
    }
}
