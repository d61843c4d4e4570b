package dev.caravan.api.responses;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.node.ObjectNode;
import com.google.common.cache.Cache;
import com.google.common.cache.CacheBuilder;
import com.google.protobuf.ByteString;
import dev.caravan.api.http.Cancellation;
import dev.caravan.api.http.Field;
import dev.caravan.api.http.Json;
import dev.caravan.api.http.WebSocketSession;
import java.util.Optional;

/** The latest response on each WebSocket, which the next may continue even if it was not stored. */
final class SocketMemory {
    private static final int MAX_BYTES = 64 << 20;

    private record Latest(String id, ByteString json) {}

    /** A client whose response has given way is told so, and sends its whole history again. */
    private final Cache<WebSocketSession, Latest> latest = CacheBuilder.newBuilder()
            .weakKeys()
            .concurrencyLevel(1)
            .maximumWeight(MAX_BYTES)
            .weigher((WebSocketSession _, Latest kept) -> kept.json.size())
            .build();

    WebSocketSession newSession() {
        WebSocketSession session = new WebSocketSession(new Cancellation(), SocketMemory::asRequest);
        var _ = session.closed().onCancel(() -> latest.invalidate(session));
        return session;
    }

    /** It is forgotten, so a continuation that fails cannot be built on. */
    Optional<JsonNode> take(WebSocketSession session, String id) {
        Optional<Latest> found =
                Optional.ofNullable(latest.getIfPresent(session)).filter(kept -> kept.id.equals(id));
        found.ifPresent(_ -> latest.invalidate(session));
        return found.map(kept -> Json.parse(kept.json.toByteArray(), "A response"));
    }

    void put(WebSocketSession session, String id, JsonNode stored) {
        if (!session.closed().isCancelled()) {
            latest.put(session, new Latest(id, ByteString.copyFromUtf8(stored.toString())));
        }
    }

    private static void asRequest(Field message) {
        if (!message.at("type").word("").equals("response.create")) {
            throw message.at("type").invalid("must be response.create");
        }
        ((ObjectNode) message.json()).put("stream", true).remove("type");
    }
}
