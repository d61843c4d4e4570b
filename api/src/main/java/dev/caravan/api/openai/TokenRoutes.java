package dev.caravan.api.openai;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.fasterxml.jackson.databind.node.ObjectNode;
import dev.caravan.api.chat.Conversation;
import dev.caravan.api.dialect.Embeddings;
import dev.caravan.api.generation.Caller;
import dev.caravan.api.generation.Serving;
import dev.caravan.api.http.Access;
import dev.caravan.api.http.Exchange;
import dev.caravan.api.http.Field;
import dev.caravan.api.http.Json;
import dev.caravan.api.http.Router;
import dev.caravan.shared.generation.Prompt;
import dev.caravan.shared.generation.Vocabulary;
import java.util.List;
import java.util.function.Function;
import java.util.stream.IntStream;

/** The routes that show what a text or a chat request becomes. */
record TokenRoutes(Serving serving) {
    void addTo(Router router) {
        router.add("POST", "/tokenize", Access.INFERENCE, this::tokenize);
        router.add("POST", "/detokenize", Access.INFERENCE, this::detokenize);
        router.add("POST", "/apply-template", Access.INFERENCE, this::applyTemplate);
        router.add(
                "GET",
                "/tokenizer_info",
                Access.INFERENCE,
                exchange -> exchange.reply(withEngine(exchange, exchange.query(), target -> {
                    Vocabulary vocabulary = target.engine().vocabulary();
                    return Json.object(
                            "bos_token",
                            vocabulary.bosToken(),
                            "eos_token",
                            vocabulary.eosToken(),
                            "chat_template",
                            serving.formatOf(target).template());
                })));
    }

    private void tokenize(Exchange exchange) throws InterruptedException {
        Field body = exchange.body();
        Prompt prompt = new Prompt(
                body.at("content").or(body.at("prompt")).text(),
                List.of(),
                body.at("add_special").or(body.at("add_special_tokens")).flag(false));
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
        exchange.reply(withEngine(exchange, body, target -> {
            String text = target.engine().detokenize(ids);
            return Json.object("content", text, "prompt", text);
        }));
    }

    private void applyTemplate(Exchange exchange) throws InterruptedException {
        Field body = exchange.body();
        Conversation conversation =
                serving.filesOf(Caller.of(exchange)).withDocumentsRead(ChatRequests.conversation(body));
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
}
