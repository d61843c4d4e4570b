package dev.caravan.api.ollama;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.node.ObjectNode;
import dev.caravan.api.chat.ToolCall;
import dev.caravan.api.dialect.Embeddings;
import dev.caravan.api.dialect.Scores;
import dev.caravan.api.dialect.ServerCalls;
import dev.caravan.api.dialect.StreamExtras;
import dev.caravan.api.generation.Caller;
import dev.caravan.api.generation.GenerationEvent;
import dev.caravan.api.generation.GenerationRequest;
import dev.caravan.api.generation.Generator;
import dev.caravan.api.generation.Serving;
import dev.caravan.api.generation.Transcript;
import dev.caravan.api.http.Access;
import dev.caravan.api.http.ErrorFormat;
import dev.caravan.api.http.EventStream;
import dev.caravan.api.http.Exchange;
import dev.caravan.api.http.Field;
import dev.caravan.api.http.Json;
import dev.caravan.api.http.Router;
import dev.caravan.shared.generation.MediaTokens;
import dev.caravan.shared.generation.TokenEvent;
import dev.caravan.shared.model.ModelCard;
import java.time.Duration;
import java.time.Instant;
import java.util.List;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.Function;
import java.util.stream.IntStream;

/** Ollama's routes that run a model. */
public record OllamaRoutes(Generator generator, Serving serving) {
    static final ErrorFormat ERRORS = error -> Json.object("error", error.getMessage());

    /** Puts text, thinking and calls where chat or generate wants them. */
    private interface Shape {
        ObjectNode of(String text, String thinking, List<ToolCall> calls);
    }

    public void addTo(Router router) {
        router.add(
                "POST",
                "/api/chat",
                Access.INFERENCE,
                ERRORS,
                exchange -> run(exchange, "messages", OllamaRequests::chat, OllamaRoutes::message));
        router.add(
                "POST",
                "/api/generate",
                Access.INFERENCE,
                ERRORS,
                exchange -> run(
                        exchange,
                        "prompt",
                        OllamaRequests::generate,
                        (text, thinking, _) -> withThinking(Json.object("response", text), thinking)));
        router.add("POST", "/api/embed", Access.INFERENCE, ERRORS, exchange -> {
            Field body = exchange.body();
            Embeddings result = Embeddings.of(
                    serving,
                    exchange,
                    body,
                    body.at("input"),
                    body.at("truncate").flag(true));
            exchange.reply(Json.object(
                    "model", result.model(), "embeddings", result.vectors(), "prompt_eval_count", result.tokens()));
        });
        router.add("POST", "/api/embeddings", Access.INFERENCE, ERRORS, exchange -> {
            Field body = exchange.body();
            exchange.reply(Json.object(
                    "embedding",
                    Embeddings.of(serving, exchange, body, body.at("prompt"), true)
                            .vectors()
                            .getFirst()));
        });
    }

    static EventStream lines(Exchange exchange) {
        return exchange.stream(EventStream.Format.JSON_LINES, (open, error) -> open.send(ERRORS.render(error)));
    }

    private void run(Exchange exchange, String inputField, Function<Field, GenerationRequest> reader, Shape shape)
            throws InterruptedException {
        long start = System.nanoTime();
        Field body = exchange.body();
        JsonNode input = body.at(inputField).json();
        if (input.isEmpty()
                && (!input.isValueNode() || input.isNull() || input.asText().isEmpty())
                && body.at("suffix").text("").isEmpty()
                && body.at("images").items().isEmpty()) {
            // A request with no input asks Ollama to load or unload the model.
            String name = body.at("model").text("");
            boolean unload = Duration.ZERO.equals(body.at("keep_alive").duration());
            ModelCard model = unload
                    ? serving.unload(name, Caller.of(exchange, body))
                    : serving.withEngine(
                            name,
                            Caller.of(exchange, body),
                            target -> target.instance().model());
            exchange.reply(line(model.id().value(), shape.of("", "", List.of()), List.of(), true)
                    .put("done_reason", unload ? "unload" : "load"));
            return;
        }
        GenerationRequest request = reader.apply(body);
        Transcript answer = new Transcript();
        if (!body.at("stream").flag(true)) {
            generator.generate(request, Caller.of(exchange, body), answer);
            exchange.reply(last(
                    answer,
                    withServerCalls(shape.of(answer.text(), answer.reasoning(), answer.calls()), answer.serverCalls()),
                    answer.scored(),
                    start));
            return;
        }
        EventStream stream = lines(exchange);
        AtomicInteger sentScores = new AtomicInteger();
        generator.generate(request, Caller.of(exchange, body), answer.andThen(event -> {
            ObjectNode piece = switch (event) {
                case GenerationEvent.Text more -> shape.of(more.text(), "", List.of());
                case GenerationEvent.Reasoning more -> shape.of("", more.text(), List.of());
                case GenerationEvent.ServerCall step -> withServerCalls(shape.of("", "", List.of()), List.of(step));
                default -> null;
            };
            if (piece != null) {
                stream.send(line(
                        answer.model(),
                        piece,
                        answer.scored()
                                .subList(
                                        sentScores.getAndSet(answer.scored().size()),
                                        answer.scored().size()),
                        false));
            }
        }));
        if (!answer.calls().isEmpty()) {
            stream.send(line(answer.model(), shape.of("", "", answer.calls()), List.of(), false));
        }
        stream.send(last(answer, shape.of("", "", List.of()), List.of(), start));
    }

    private static ObjectNode message(String text, String thinking, List<ToolCall> calls) {
        ObjectNode message = withThinking(Json.object("role", "assistant", "content", text), thinking);
        if (!calls.isEmpty()) {
            message.set(
                    "tool_calls",
                    Json.of(IntStream.range(0, calls.size())
                            .mapToObj(i -> Json.object(
                                    "id",
                                    calls.get(i).id(),
                                    "function",
                                    Json.object(
                                            "index",
                                            i,
                                            "name",
                                            calls.get(i).name(),
                                            "arguments",
                                            Json.objectIn(calls.get(i).arguments()))))
                            .toList()));
        }
        return Json.object("message", message);
    }

    private static ObjectNode withServerCalls(ObjectNode content, List<GenerationEvent.ServerCall> calls) {
        ServerCalls.addTo(content.get("message") instanceof ObjectNode message ? message : content, calls);
        return content;
    }

    private static ObjectNode withThinking(ObjectNode holder, String thinking) {
        return thinking.isEmpty() ? holder : holder.put("thinking", thinking);
    }

    private static ObjectNode line(String model, ObjectNode content, List<TokenEvent.Token> scored, boolean done) {
        ObjectNode line = Json.object(
                        "model", model, "created_at", Instant.now().toString())
                .<ObjectNode>setAll(content)
                .put("done", done);
        return scored.isEmpty() ? line : line.set("logprobs", Json.of(Scores.of(scored)));
    }

    private static ObjectNode last(Transcript answer, ObjectNode content, List<TokenEvent.Token> scored, long start) {
        GenerationEvent.Finished end = answer.finished();
        GenerationEvent.Usage usage = end.usage();
        if (content.has("response")) {
            content.set(
                    "context",
                    Json.of(end.tokens().stream()
                            .filter(token -> !MediaTokens.isMedia(token))
                            .toList()));
        }
        long total = System.nanoTime() - start;
        long prompt = nanos(usage.promptTokens() - usage.cachedTokens(), end.promptRate());
        long generation = nanos(usage.answerTokens(), end.generationRate());
        return StreamExtras.withStatistics(line(answer.model(), content, scored, true), end)
                .setAll(Json.object(
                        "done_reason",
                        end.reason() == GenerationEvent.Reason.LENGTH ? "length" : "stop",
                        "total_duration",
                        total,
                        "load_duration",
                        Math.max(0, total - prompt - generation),
                        "prompt_eval_count",
                        usage.promptTokens(),
                        "prompt_eval_duration",
                        prompt,
                        "eval_count",
                        usage.answerTokens(),
                        "eval_duration",
                        generation));
    }

    /** Never 0, since clients divide by it. */
    private static long nanos(int tokens, double rate) {
        return Math.max(1, rate > 0 ? (long) (tokens / rate * 1e9) : 0);
    }
}
