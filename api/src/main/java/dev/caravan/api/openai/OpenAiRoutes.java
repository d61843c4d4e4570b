package dev.caravan.api.openai;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.fasterxml.jackson.databind.node.ObjectNode;
import dev.caravan.api.chat.Conversation;
import dev.caravan.api.chat.ResponseFormat;
import dev.caravan.api.dialect.Embeddings;
import dev.caravan.api.dialect.Parts;
import dev.caravan.api.dialect.StreamExtras;
import dev.caravan.api.generation.Caller;
import dev.caravan.api.generation.GenerationRequest;
import dev.caravan.api.generation.Generator;
import dev.caravan.api.generation.SamplingOptions;
import dev.caravan.api.generation.Serving;
import dev.caravan.api.http.Access;
import dev.caravan.api.http.Exchange;
import dev.caravan.api.http.Field;
import dev.caravan.api.http.Json;
import dev.caravan.api.http.Router;
import dev.caravan.shared.generation.Prompt;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.util.Base64;
import java.util.List;
import java.util.function.Function;
import java.util.stream.IntStream;

/** Chat Completions, Completions and embeddings, and the routes that show what a chat request becomes. */
public record OpenAiRoutes(Generator generator, Serving serving) {
    public void addTo(Router router) {
        router.add("POST", "/v1/chat/completions", Access.INFERENCE, this::chat);
        router.add("POST", "/v1/completions", Access.INFERENCE, this::complete);
        router.add("POST", "/v1/embeddings", Access.INFERENCE, this::embed);
        router.add("POST", "/bench/chat/completions", Access.INFERENCE, this::bench);
        router.add("POST", "/tokenize", Access.INFERENCE, this::tokenize);
        router.add("POST", "/detokenize", Access.INFERENCE, this::detokenize);
        router.add("POST", "/apply-template", Access.INFERENCE, this::applyTemplate);
    }

    private void chat(Exchange exchange) throws InterruptedException {
        Field body = exchange.body();
        Choices choices = new Choices(exchange, body, "chatcmpl-", List.of(ChatRequests.read(body)));
        if (body.at("stream").flag(false)) {
            choices.stream(generator, "chat.completion.chunk", new ChatShape());
        } else {
            exchange.reply(choices.whole(generator, "chat.completion", new ChatShape()));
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
                body.at("use_prefix_cache").flag(false));
        Choices choices = new Choices(
                exchange,
                body,
                "chatcmpl-",
                List.of(new GenerationRequest(asked.model(), asked.input(), asked.sampling(), exact)));
        if (body.at("stream").flag(false)) {
            choices.stream(generator, "chat.completion.chunk", new ChatShape());
        } else {
            exchange.reply(choices.whole(generator, "chat.completion", new ChatShape())
                    .set(
                            "generation_stats",
                            StreamExtras.statistics(choices.first().finished())));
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
        if (!body.at("suffix").text("").isEmpty()) {
            throw body.at("suffix")
                    .invalid("is not supported: put the model's fill-in-the-middle tokens in the prompt");
        }
        if (echo && (stream || body.at("logprobs").isPresent())) {
            throw body.at("echo").invalid("cannot be combined with stream or logprobs");
        }
        Field logprobs = body.at("logprobs");
        int alternatives = logprobs.json().isBoolean()
                ? GenerationRequest.Options.logprobs(logprobs.flag(false), body.at("top_logprobs"))
                : GenerationRequest.Options.logprobs(logprobs.isPresent(), logprobs);
        GenerationRequest.Options options = GenerationRequest.Options.read(
                body, ChatRequests.maxTokens(body), body.at("stop"), alternatives, false);
        ResponseFormat format = Parts.format(body, body.at("response_format"));
        Choices choices = new Choices(
                exchange,
                body,
                "cmpl-",
                prompts.stream()
                        .map(one -> new GenerationRequest(
                                body.at("model").text(""),
                                one.json().isArray()
                                        ? new GenerationRequest.Tokens(Embeddings.tokenIds(one), format)
                                        : new GenerationRequest.Raw(one.text(), format),
                                SamplingOptions.read(body),
                                options))
                        .toList());
        TextShape shape = new TextShape(
                prompts.stream().map(one -> echo ? one.text() : "").toList());
        if (stream) {
            choices.stream(generator, "text_completion", shape);
        } else {
            exchange.reply(choices.whole(generator, "text_completion", shape));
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

    private void tokenize(Exchange exchange) throws InterruptedException {
        Field body = exchange.body();
        Prompt prompt = new Prompt(
                body.at("content").or(body.at("prompt")).text(),
                List.of(),
                body.at("add_special").flag(false));
        exchange.reply(withEngine(exchange, body, target -> {
            List<Integer> ids = target.engine().tokenize(prompt);
            if (!body.at("with_pieces").flag(false)) {
                return Json.object("tokens", ids, "count", ids.size());
            }
            List<byte[]> pieces = target.engine().pieces(ids);
            return Json.object(
                    "tokens",
                    IntStream.range(0, ids.size())
                            .mapToObj(i -> Json.object("id", ids.get(i), "piece", new String(pieces.get(i), UTF_8)))
                            .toList(),
                    "count",
                    ids.size());
        }));
    }

    private void detokenize(Exchange exchange) throws InterruptedException {
        Field body = exchange.body();
        List<Integer> ids = Embeddings.tokenIds(body.at("tokens"));
        exchange.reply(withEngine(
                exchange, body, target -> Json.object("content", target.engine().detokenize(ids))));
    }

    private void applyTemplate(Exchange exchange) throws InterruptedException {
        Field body = exchange.body();
        Conversation conversation = ChatRequests.conversation(body);
        exchange.reply(withEngine(
                exchange,
                body,
                target -> Json.object(
                        "prompt",
                        serving.formatOf(target).prepare(conversation).prompt().text())));
    }

    private ObjectNode withEngine(Exchange exchange, Field body, Function<Serving.Target, ObjectNode> work)
            throws InterruptedException {
        return serving.withEngine(body.at("model").text(""), Caller.of(exchange), work);
    }

    private static String base64(float[] vector) {
        ByteBuffer bytes = ByteBuffer.allocate(vector.length * Float.BYTES).order(ByteOrder.LITTLE_ENDIAN);
        bytes.asFloatBuffer().put(vector);
        return Base64.getEncoder().encodeToString(bytes.array());
    }
}
