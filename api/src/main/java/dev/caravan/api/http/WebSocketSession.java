package dev.caravan.api.http;

import java.util.function.Consumer;

/**
 * One WebSocket, as its route sees it.
 *
 * @param asRequest checks a message, and changes it into the body of a request with a streamed answer
 */
public record WebSocketSession(Cancellation closed, Consumer<Field> asRequest) {}
