package dev.caravan.api.responses;

import com.fasterxml.jackson.databind.JsonNode;
import dev.caravan.api.http.ApiError;
import dev.caravan.api.http.Exchange;
import dev.caravan.api.http.Field;
import dev.caravan.api.http.Json;
import dev.caravan.api.http.WebSocketSession;
import dev.caravan.api.memory.ExpiringStore;
import dev.caravan.shared.port.Peers;
import java.time.InstantSource;
import java.util.List;
import java.util.Optional;
import java.util.stream.Stream;

/** Responses, with the items that led to them. */
final class ResponseStore {
    private final ExpiringStore kept;
    private final SocketMemory sockets = new SocketMemory();

    ResponseStore(Peers peers, InstantSource clock) {
        kept = new ExpiringStore("responses", peers, clock);
    }

    WebSocketSession newSocket() {
        return sockets.newSession();
    }

    void put(Exchange exchange, ResponseRequest request, JsonNode response) {
        String id = response.path("id").asText();
        JsonNode stored =
                Json.object("input", request.items().stream().map(Field::json).toList(), "response", response);
        if (request.body().at("store").flag(true)) {
            kept.put(id, stored);
        }
        exchange.webSocket().ifPresent(socket -> sockets.put(socket, id, stored));
    }

    JsonNode get(String id) {
        return kept.get(id).orElseThrow(() -> missing(id)).path("response");
    }

    /** The input and the output of the response that a request continues. */
    List<Field> itemsBefore(Exchange exchange, Field previous) {
        if (!previous.isPresent()) {
            return List.of();
        }
        String id = previous.text();
        Field stored = new Field(
                exchange.webSocket()
                        .flatMap(socket -> sockets.take(socket, id))
                        .or(() -> kept.get(id))
                        .orElseThrow(() -> ApiError.inField(
                                exchange.webSocket().isPresent() ? 400 : 404,
                                "previous_response_not_found",
                                missing(id).getMessage(),
                                previous.path())),
                previous.path());
        return Stream.concat(stored.at("input").items().stream(), stored.at("response").at("output").items().stream())
                .toList();
    }

    Optional<JsonNode> item(String id) {
        return ItemIds.responseOf(id)
                .flatMap(kept::get)
                .flatMap(stored -> stored.at("/response/output")
                        .valueStream()
                        .filter(item -> item.path("id").asText().equals(id))
                        .findFirst());
    }

    void delete(String id) {
        if (!kept.delete(id)) {
            throw missing(id);
        }
    }

    private static ApiError missing(String id) {
        return ApiError.notFound(
                "The response '%s' was not found: it was not stored, it has expired, or its node has restarted."
                        .formatted(id));
    }
}
