package dev.caravan.api.responses;

import dev.caravan.api.chat.Conversation;
import dev.caravan.api.dialect.Contents;
import dev.caravan.api.dialect.LateStart;
import dev.caravan.api.dialect.Parts;
import dev.caravan.api.dialect.StreamExtras;
import dev.caravan.api.generation.Caller;
import dev.caravan.api.generation.GenerationRequest;
import dev.caravan.api.generation.Generator;
import dev.caravan.api.generation.SamplingOptions;
import dev.caravan.api.generation.Transcript;
import dev.caravan.api.http.Access;
import dev.caravan.api.http.ApiError;
import dev.caravan.api.http.EventStream;
import dev.caravan.api.http.Exchange;
import dev.caravan.api.http.Field;
import dev.caravan.api.http.Json;
import dev.caravan.api.http.Router;
import dev.caravan.shared.port.Peers;
import java.time.InstantSource;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.atomic.AtomicReference;
import org.jspecify.annotations.Nullable;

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
        router.add("POST", "/v1/responses", Access.INFERENCE, this::create);
        router.add(
                "GET",
                "/v1/responses/{id}",
                Access.INFERENCE,
                exchange -> exchange.reply(store.get(exchange.parameter("id")).path("response")));
        router.add("DELETE", "/v1/responses/{id}", Access.INFERENCE, exchange -> {
            store.delete(exchange.parameter("id"));
            exchange.reply(Json.object("id", exchange.parameter("id"), "object", "response", "deleted", true));
        });
    }

    private void countTokens(Exchange exchange) throws InterruptedException {
        Field body = exchange.body();
        List<Field> items = items(body);
        Conversation conversation = conversation(body, items, new ResponseTools(body.at("tools"), items));
        exchange.reply(Json.object(
                "object",
                "response.input_tokens",
                "input_tokens",
                generator.countTokens(body.at("model").text(""), Caller.of(exchange), conversation)));
    }

    private void create(Exchange exchange) throws InterruptedException {
        Field body = exchange.body();
        if (body.at("background").flag(false)) {
            throw body.at("background").invalid("is not supported: stream the response instead");
        }
        List<Field> items = items(body);
        ResponseTools tools = new ResponseTools(body.at("tools"), items);
        GenerationRequest request = request(body, items, tools);
        String id = ItemIds.RESPONSE + exchange.id();
        boolean keep = body.at("store").flag(true);
        AtomicReference<@Nullable EventStream> stream = new AtomicReference<>();
        ResponseWriter writer = new ResponseWriter(
                id,
                body,
                tools,
                ServerCallItems.approvalRequestsIn(items),
                event -> Optional.ofNullable(stream.get()).ifPresent(open -> open.sendTyped(event)),
                response -> {
                    if (keep) {
                        store.put(id, Json.of(items.stream().map(Field::json).toList()), response);
                    }
                });
        if (request.options().streamArguments()) {
            stream.set(exchange.stream(EventStream.Format.SERVER_SENT, (_, error) -> writer.fail(error)));
        }
        EventStream opened = stream.get();
        Transcript answer = new Transcript();
        generator.generate(
                request, Caller.of(exchange), opened == null ? writer.andThen(answer) : new LateStart(opened, writer));
        if (opened == null) {
            exchange.reply(StreamExtras.withStatistics(writer.response(), answer.finished()));
        }
    }

    private List<Field> items(Field body) {
        List<Field> items = new ArrayList<>();
        Field previous = body.at("previous_response_id");
        if (previous.isPresent()) {
            Field stored = new Field(store.get(previous.text()), previous.path());
            items.addAll(stored.at("input").items());
            items.addAll(stored.at("response").at("output").items());
        }
        Field input = body.at("input");
        items.addAll(
                input.isText()
                        ? List.of(new Field(Json.object("role", "user", "content", input.text()), "input"))
                        : items.isEmpty() ? Parts.atLeastOne(input) : input.items());
        return items.stream().map(this::lookedUp).toList();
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

    private static Conversation conversation(Field body, List<Field> items, ResponseTools tools) {
        Contents contents = new Contents();
        return new Conversation(
                ResponseItems.toMessages(body.at("instructions").text(""), items, contents),
                tools.functions(),
                Parts.toolChoice(body.at("tool_choice")),
                body.at("parallel_tool_calls").flag(true),
                Parts.format(body, body.at("text").at("format")),
                Parts.variables(body, null, body.at("reasoning").at("effort").textOrNull()),
                Conversation.Ending.AUTO,
                contents.attachments());
    }

    private static GenerationRequest request(Field body, List<Field> items, ResponseTools tools) {
        boolean scored = body.at("include").items().stream()
                .anyMatch(item -> item.text().equals("message.output_text.logprobs"));
        return new GenerationRequest(
                body.at("model").text(""),
                GenerationRequest.Chat.read(body, conversation(body, items, tools))
                        .withVerdicts(ServerCallItems.verdictsIn(items)),
                SamplingOptions.read(body),
                GenerationRequest.Options.read(
                        body,
                        body.at("max_output_tokens").integer(0, Integer.MAX_VALUE, GenerationRequest.NO_LIMIT),
                        body.at("stop"),
                        GenerationRequest.Options.logprobs(scored, body.at("top_logprobs")),
                        body.at("stream").flag(false)));
    }
}
