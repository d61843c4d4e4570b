package dev.caravan.api.responses;

import dev.caravan.api.dialect.Parts;
import dev.caravan.api.dialect.StreamExtras;
import dev.caravan.api.generation.Caller;
import dev.caravan.api.generation.GenerationEvent;
import dev.caravan.api.generation.GenerationRequest;
import dev.caravan.api.generation.Generator;
import dev.caravan.api.generation.Transcript;
import dev.caravan.api.http.Access;
import dev.caravan.api.http.ApiError;
import dev.caravan.api.http.Exchange;
import dev.caravan.api.http.Field;
import dev.caravan.api.http.Json;
import dev.caravan.api.http.Router;
import dev.caravan.shared.port.Peers;
import java.time.InstantSource;
import java.util.List;
import java.util.function.Consumer;
import java.util.stream.Stream;

/** The Responses API. */
public final class ResponsesRoutes {
    private final Generator generator;
    private final ResponseStore store;

    public ResponsesRoutes(Generator generator, Peers peers) {
        this.generator = generator;
        this.store = new ResponseStore(peers, InstantSource.system());
    }

    public void addTo(Router router) {
        router.add("POST", "/v1/responses/input_tokens", Access.INFERENCE, this::countTokens);
        router.add("POST", "/v1/responses/compact", Access.INFERENCE, this::compact);
        router.add("POST", "/v1/responses", Access.INFERENCE, this::create);
        router.add("GET", "/v1/responses", Access.INFERENCE, exchange -> exchange.upgrade(store.newSocket()));
        router.add(
                "GET",
                "/v1/responses/{id}",
                Access.INFERENCE,
                exchange -> exchange.reply(store.get(exchange.parameter("id"))));
        router.add("DELETE", "/v1/responses/{id}", Access.INFERENCE, exchange -> {
            store.delete(exchange.parameter("id"));
            exchange.reply(Json.object("id", exchange.parameter("id"), "object", "response", "deleted", true));
        });
    }

    private void countTokens(Exchange exchange) throws InterruptedException {
        ResponseRequest request = read(exchange);
        exchange.reply(Json.object(
                "object",
                "response.input_tokens",
                "input_tokens",
                generator.countTokens(
                        request.body().at("model").text(""), Caller.of(exchange), request.conversation())));
    }

    private void compact(Exchange exchange) throws InterruptedException {
        exchange.body().at("model").required();
        exchange.reply(Compaction.of(read(exchange), generator, Caller.of(exchange)));
    }

    private void create(Exchange exchange) throws InterruptedException {
        Field body = exchange.body();
        if (body.at("background").flag(false)) {
            throw body.at("background").invalid("is not supported: stream the response instead");
        }
        ResponseRequest request = read(exchange);
        GenerationRequest first = request.generation(request.maxTokens());
        ResponseEvents events = new ResponseEvents(exchange);
        ResponseWriter writer =
                new ResponseWriter(ItemIds.RESPONSE + exchange.id(), request, generator.samplingOf(first), events);
        Transcript answer = new Transcript();
        Consumer<GenerationEvent> sink =
                body.at("stream").flag(false) ? events.streamFor(writer) : writer.andThen(answer);
        if (!onlyWarmsUp(exchange)) {
            generator.generate(first, Caller.of(exchange), sink);
            while (events.locked(writer::answerSearches)) {
                generator.generate(writer.requestSoFar().generation(writer.tokensLeft()), Caller.of(exchange), sink);
            }
        }
        events.end(() -> writer.complete(response -> store.put(exchange, request, response)));
        if (!body.at("stream").flag(false)) {
            exchange.reply(StreamExtras.withStatistics(writer.response(), answer.finished()));
        }
    }

    /** Codex opens a WebSocket with such a request, and continues from it. */
    private static boolean onlyWarmsUp(Exchange exchange) {
        return exchange.webSocket().isPresent()
                && !exchange.body().at("generate").flag(true);
    }

    private ResponseRequest read(Exchange exchange) {
        Field body = exchange.body();
        List<Field> earlier = store.itemsBefore(exchange, body.at("previous_response_id"));
        Field input = body.at("input");
        List<Field> own = input.isText()
                ? List.of(new Field(Json.object("role", "user", "content", input.text()), "input"))
                : earlier.isEmpty() && !onlyWarmsUp(exchange) ? Parts.atLeastOne(input) : input.items();
        List<Field> items = Stream.concat(earlier.stream(), own.stream())
                .map(this::lookedUp)
                .toList();
        if (exchange.webSocket().isPresent() && !earlier.isEmpty()) {
            own.forEach(item -> requireCallOf(item, items));
        }
        return new ResponseRequest(body, items);
    }

    /** A client that sends only what is new has lost step if it answers a call that was never made. */
    private static void requireCallOf(Field item, List<Field> items) {
        if (item.at("type").word("").endsWith("_call_output")
                && items.stream()
                        .noneMatch(call -> call.at("type").word("").endsWith("_call")
                                && call.at("call_id")
                                        .json()
                                        .equals(item.at("call_id").json()))) {
            throw item.at("call_id").invalid("names no call of the previous response");
        }
    }

    private Field lookedUp(Field item) {
        boolean bareId =
                item.required().at("id").isPresent() && !item.at("role").isPresent();
        if (!item.at("type").word(bareId ? "item_reference" : "").equals("item_reference")) {
            return item;
        }
        String id = item.at("id").text();
        return new Field(
                store.item(id)
                        .orElseThrow(() -> ApiError.notFound(
                                "The item '%s' was not found: its response was not stored, it has expired, or its node has restarted."
                                        .formatted(id))),
                item.path());
    }
}
