package dev.caravan.api.responses;

import com.fasterxml.jackson.databind.JsonNode;
import dev.caravan.api.http.ApiError;
import dev.caravan.api.http.Json;
import dev.caravan.api.memory.ExpiringStore;
import dev.caravan.shared.port.Peers;
import java.time.InstantSource;
import java.util.Optional;

/** Responses, with the items that led to them. */
final class ResponseStore {
    private final ExpiringStore kept;

    ResponseStore(Peers peers, InstantSource clock) {
        kept = new ExpiringStore("responses", peers, clock);
    }

    void put(String id, JsonNode input, JsonNode response) {
        kept.put(id, Json.object("input", input, "response", response));
    }

    /** An object of {@code input} and {@code response}. */
    JsonNode get(String id) {
        return kept.get(id).orElseThrow(() -> missing(id));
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
