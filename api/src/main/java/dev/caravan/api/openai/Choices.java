package dev.caravan.api.openai;

import com.fasterxml.jackson.databind.node.ObjectNode;
import dev.caravan.api.dialect.StreamExtras;
import dev.caravan.api.generation.Caller;
import dev.caravan.api.generation.GenerationEvent;
import dev.caravan.api.generation.GenerationRequest;
import dev.caravan.api.generation.Generator;
import dev.caravan.api.generation.Transcript;
import dev.caravan.api.http.ErrorFormat;
import dev.caravan.api.http.EventStream;
import dev.caravan.api.http.Exchange;
import dev.caravan.api.http.Field;
import dev.caravan.api.http.Json;
import dev.caravan.shared.generation.TokenEvent;
import java.time.Instant;
import java.util.List;
import java.util.Optional;
import java.util.function.Supplier;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** What Chat Completions and Completions share: several choices, streamed or whole, in one envelope. */
final class Choices {
    private static final int MAX_CHOICES = 64;

    /** A route's own shape for one choice. */
    interface Shape {
        /** The fields of a streamed choice for an event, if it has any. {@code scored} are the tokens since the last. */
        Optional<ObjectNode> piece(GenerationEvent event, List<TokenEvent.Token> scored);

        /** Adds what a choice's first piece carries. */
        default ObjectNode opening(ObjectNode piece) {
            return piece;
        }

        ObjectNode whole(Transcript answer);

        default String reasonForCalls() {
            return "tool_calls";
        }
    }

    private final Exchange exchange;
    private final Field body;
    private final List<GenerationRequest> requests;
    private final List<Transcript> answers;
    private final int perPrompt;
    private final String id;
    private final long created = Instant.now().getEpochSecond();

    Choices(Exchange exchange, Field body, String idPrefix, List<GenerationRequest> prompts) {
        this.exchange = exchange;
        this.body = body;
        this.id = idPrefix + exchange.id();
        this.perPrompt = body.at("n").integer(1, MAX_CHOICES, 1);
        if (perPrompt * prompts.size() > MAX_CHOICES) {
            throw body.at("n").invalid("times the number of prompts must be at most %d".formatted(MAX_CHOICES));
        }
        if (perPrompt > 1 && !body.at("tool_approvals").members().isEmpty()) {
            throw body.at("n").invalid("must be 1 with tool_approvals, or an approved call would run for each choice");
        }
        this.requests = prompts.stream()
                .flatMap(prompt -> IntStream.range(0, perPrompt).mapToObj(prompt::forChoice))
                .toList();
        this.answers = Stream.generate(Transcript::new).limit(requests.size()).toList();
    }

    private Transcript first() {
        return answers.getFirst();
    }

    ObjectNode whole(Generator generator, String type, Supplier<Shape> newShape) throws InterruptedException {
        List<Shape> shapes = Stream.generate(newShape).limit(answers.size()).toList();
        generator.generateAll(
                requests,
                Caller.of(exchange),
                (index, event) -> answers.get(index).accept(event));
        List<ObjectNode> choices = IntStream.range(0, answers.size())
                .mapToObj(index -> choice(
                        index,
                        shapes.get(index),
                        shapes.get(index).whole(answers.get(index)),
                        answers.get(index).finished()))
                .toList();
        return StreamExtras.withStatistics(
                envelope(type, first().model(), choices).set("usage", usage()), first().finished());
    }

    void stream(Generator generator, String type, Supplier<Shape> newShape) throws InterruptedException {
        List<Shape> shapes = Stream.generate(newShape).limit(answers.size()).toList();
        boolean withUsage = body.at("stream_options").at("include_usage").flag(false);
        EventStream stream = exchange.stream(
                EventStream.Format.SERVER_SENT, (open, error) -> open.send(ErrorFormat.STANDARD.render(error)));
        int[] sentScores = new int[answers.size()];
        boolean[] opened = new boolean[answers.size()];
        generator.generateAll(requests, Caller.of(exchange), (index, event) -> {
            Transcript answer = answers.get(index);
            answer.accept(event);
            Shape shape = shapes.get(index);
            shape.piece(
                            event,
                            answer.scored()
                                    .subList(sentScores[index], answer.scored().size()))
                    .map(fields -> opened[index] ? fields : shape.opening(fields))
                    .ifPresent(fields -> {
                        opened[index] = true;
                        sentScores[index] = answer.scored().size();
                        stream.send(envelope(
                                type,
                                answer.model(),
                                List.of(choice(
                                        index,
                                        shape,
                                        fields,
                                        event instanceof GenerationEvent.Finished end ? end : null))));
                    });
            StreamExtras.send(stream, answer.model(), event);
        });
        if (withUsage) {
            stream.send(envelope(type, first().model(), List.of()).set("usage", usage()));
        }
        stream.sendDone();
    }

    private ObjectNode envelope(String type, String model, List<ObjectNode> choices) {
        return Json.object("id", id, "object", type, "created", created, "model", model, "choices", choices);
    }

    private static ObjectNode choice(
            int index, Shape shape, ObjectNode fields, GenerationEvent.@Nullable Finished end) {
        String reason = end == null
                ? null
                : switch (end.reason()) {
                    case STOP, PAUSED, CANCELLED -> "stop";
                    case LENGTH -> "length";
                    case TOOL_CALLS -> shape.reasonForCalls();
                };
        return Json.object("index", index).<ObjectNode>setAll(fields).set("finish_reason", Json.of(reason));
    }

    /** A prompt counts once, however many choices it has. */
    private ObjectNode usage() {
        List<GenerationEvent.Usage> all =
                answers.stream().map(answer -> answer.finished().usage()).toList();
        int prompt = all.stream().mapToInt(GenerationEvent.Usage::promptTokens).sum() / perPrompt;
        int cached = IntStream.range(0, all.size() / perPrompt)
                .map(first -> all.subList(first * perPrompt, (first + 1) * perPrompt).stream()
                        .mapToInt(GenerationEvent.Usage::cachedTokens)
                        .min()
                        .orElse(0))
                .sum();
        int completion =
                all.stream().mapToInt(GenerationEvent.Usage::answerTokens).sum();
        return Json.object(
                "prompt_tokens",
                prompt,
                "completion_tokens",
                completion,
                "total_tokens",
                prompt + completion,
                "prompt_tokens_details",
                Json.object("cached_tokens", cached),
                "completion_tokens_details",
                Json.object(
                        "reasoning_tokens",
                        all.stream()
                                .mapToInt(GenerationEvent.Usage::reasoningTokens)
                                .sum()));
    }
}
