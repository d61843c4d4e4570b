package dev.caravan.api.openai;

import com.fasterxml.jackson.databind.node.ObjectNode;
import dev.caravan.api.chat.ResponseFormat;
import dev.caravan.api.dialect.Embeddings;
import dev.caravan.api.dialect.Parts;
import dev.caravan.api.generation.GenerationRequest;
import dev.caravan.api.generation.Generator;
import dev.caravan.api.generation.SamplingOptions;
import dev.caravan.api.generation.Serving;
import dev.caravan.api.http.Access;
import dev.caravan.api.http.Exchange;
import dev.caravan.api.http.Field;
import dev.caravan.api.http.Json;
import dev.caravan.api.http.Router;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.util.Base64;
import java.util.List;
import java.util.stream.IntStream;

/** Chat Completions, Completions and embeddings, and the smaller routes beside them. */
public record OpenAiRoutes(Generator generator, Serving serving) {
    public void addTo(Router router) {
        router.add("POST", "/v1/chat/completions", Access.INFERENCE, this::chat);
        router.add("POST", "/v1/completions", Access.INFERENCE, this::complete);
        router.add("POST", "/v1/embeddings", Access.INFERENCE, this::embed);
        router.add("POST", "/bench/chat/completions", Access.INFERENCE, this::bench);
        new TokenRoutes(serving).addTo(router);
        new RerankRoutes(serving).addTo(router);
        new TranscriptionRoutes(generator, serving).addTo(router);
    }

    private void chat(Exchange exchange) throws InterruptedException {
        Field body = exchange.body();
        Choices choices = new Choices(exchange, body, "chatcmpl-", List.of(ChatRequests.read(body)));
        if (body.at("stream").flag(false)) {
            choices.stream(generator, "chat.completion.chunk", () -> new ChatShape(body));
        } else {
            exchange.reply(choices.whole(generator, "chat.completion", () -> new ChatShape(body)));
        }
    }

    private void bench(Exchange exchange) throws InterruptedException {
        Field body = exchange.body();
        GenerationRequest asked = ChatRequests.read(body);
        body.at("max_completion_tokens").or(body.at("max_tokens")).integer(1, Integer.MAX_VALUE);
        GenerationRequest.Options exact = new GenerationRequest.Options(
                asked.options().maxTokens(),
                List.of(),
                asked.options().topLogprobs(),
                false,
                true,
                body.at("use_prefix_cache").flag(false),
                GenerationRequest.NO_LIMIT,
                false,
                asked.options().cacheSalt());
        Choices choices = new Choices(
                exchange,
                body,
                "chatcmpl-",
                List.of(new GenerationRequest(asked.model(), asked.input(), asked.sampling(), exact)));
        if (body.at("stream").flag(false)) {
            choices.stream(generator, "chat.completion.chunk", () -> new ChatShape(body));
        } else {
            exchange.reply(choices.whole(generator, "chat.completion", () -> new ChatShape(body)));
        }
    }

    private void complete(Exchange exchange) throws InterruptedException {
        Field body = exchange.body();
        Field prompt = body.at("prompt").required();
        List<Field> prompts = prompt.json().path(0).isNumber() || !prompt.json().isArray()
                ? List.of(prompt)
                : Parts.atLeastOne(prompt);
        boolean stream = body.at("stream").flag(false);
        boolean echo = body.at("echo").flag(false);
        String suffix = body.at("suffix").text("");
        if (echo && !suffix.isEmpty()) {
            throw body.at("echo").invalid("cannot be combined with suffix");
        }
        Field logprobs = body.at("logprobs");
        int alternatives = logprobs.json().isBoolean()
                ? GenerationRequest.Options.logprobs(logprobs.flag(false), body.at("top_logprobs"))
                : GenerationRequest.Options.logprobs(logprobs.isPresent(), logprobs);
        GenerationRequest.Options options = GenerationRequest.Options.read(
                        body, ChatRequests.maxTokens(body), body.at("stop"), alternatives, false)
                .withEcho(echo);
        ResponseFormat format = Parts.format(body, body.at("response_format"));
        Choices choices = new Choices(
                exchange,
                body,
                "cmpl-",
                prompts.stream()
                        .map(one -> new GenerationRequest(
                                body.at("model").text(""),
                                !suffix.isEmpty()
                                        ? new GenerationRequest.Infill(one.text(), suffix, format)
                                        : one.json().isArray()
                                                ? new GenerationRequest.Tokens(Embeddings.tokenIds(one), format)
                                                : new GenerationRequest.Raw(one.text(), format),
                                SamplingOptions.read(body),
                                options))
                        .toList());

        if (stream) {
            choices.stream(generator, "text_completion", TextShape::new);
        } else {
            exchange.reply(choices.whole(generator, "text_completion", TextShape::new));
        }
    }

    private void embed(Exchange exchange) throws InterruptedException {
        Field body = exchange.body();
        String encoding = body.at("encoding_format").word("float");
        if (!List.of("float", "base64").contains(encoding)) {
            throw body.at("encoding_format").invalid("must be float or base64");
        }
        Embeddings result = Embeddings.of(serving, exchange, body, body.at("input"), false);
        List<ObjectNode> data = IntStream.range(0, result.vectors().size())
                .mapToObj(i -> Json.object(
                        "object",
                        "embedding",
                        "index",
                        i,
                        "embedding",
                        encoding.equals("float")
                                ? result.vectors().get(i)
                                : base64(result.vectors().get(i))))
                .toList();
        exchange.reply(Json.object(
                "object",
                "list",
                "model",
                result.model(),
                "data",
                data,
                "usage",
                Json.object("prompt_tokens", result.tokens(), "total_tokens", result.tokens())));
    }

    private static String base64(float[] vector) {
        ByteBuffer bytes = ByteBuffer.allocate(vector.length * Float.BYTES).order(ByteOrder.LITTLE_ENDIAN);
        bytes.asFloatBuffer().put(vector);
        return Base64.getEncoder().encodeToString(bytes.array());
    }
}
