package dev.caravan.api.upstream;

import com.google.common.collect.ImmutableList;
import java.net.URI;
import java.util.List;
import java.util.Locale;
import java.util.Optional;
import java.util.regex.Pattern;
import java.util.stream.Stream;

/** What another server may speak, with the routes that can be passed on to it. */
enum Dialect {
    CHAT(Ends.CHOICES, "/v1/chat/completions"),
    COMPLETIONS(Ends.CHOICES, "/v1/completions"),
    EMBEDDINGS("", "/v1/embeddings"),
    RERANK("", "/v1/rerank"),
    MESSAGES("\"type\"\\s*:\\s*\"message_stop\"", "/v1/messages", "/v1/messages/count_tokens"),
    RESPONSES(
            "\"type\"\\s*:\\s*\"response\\.(completed|incomplete|failed)\"",
            "/v1/responses",
            "/v1/responses/compact",
            "/v1/responses/input_tokens"),
    OLLAMA("\"done\"\\s*:\\s*true", "/api/chat", "/api/generate", "/api/embed", "/api/embeddings", "/api/show"),
    TRANSCRIPTIONS("", "/v1/audio/transcriptions"),
    IMAGES("", "/v1/images/generations", "/v1/images/edits", "/v1/images/variations"),
    SPEECH("", "/v1/audio/speech");

    private static final class Ends {
        /** Some servers send no [DONE]. */
        static final String CHOICES = "data: ?\\[DONE]|\"finish_reason\"\\s*:\\s*\"\\w";
    }

    private final Pattern lastEvent;
    private final ImmutableList<String> routes;

    /** With no pattern for its last event, a stream is whole if it ends cleanly. */
    Dialect(String lastEvent, String... routes) {
        this.lastEvent = Pattern.compile(lastEvent);
        this.routes = ImmutableList.copyOf(routes);
    }

    static Optional<Dialect> ofRoute(String pattern) {
        return Stream.of(values())
                .filter(dialect -> dialect.routes.contains(pattern))
                .findFirst();
    }

    String word() {
        return name().toLowerCase(Locale.ROOT);
    }

    List<String> routes() {
        return routes;
    }

    boolean isEndedBy(String event) {
        return lastEvent.matcher(event).find();
    }

    /** The base is as that dialect's own clients take it: OpenAI's holds the version, if it has a path at all. */
    URI addressOf(URI base, String route) {
        String address = base.toString().replaceFirst("/+$", "");
        if (this == MESSAGES || this == OLLAMA) {
            return URI.create(address.replaceFirst("/v1$", "") + route);
        }
        return URI.create(address + (base.getPath().matches("/*") ? route : route.substring("/v1".length())));
    }
}
