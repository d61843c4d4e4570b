package dev.caravan.api.http;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.IOException;
import java.net.URLDecoder;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.function.Function;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** Finds a request's route. A path means the same with {@code /v1}, without it, or with it twice. */
public final class Router {
    /** Answers one request. It runs on a virtual thread, and may block. */
    public interface Handler {
        void handle(Exchange exchange) throws IOException, InterruptedException;
    }

    /** In a pattern, {@code {name}} takes one segment and {@code {name...}} all the rest. */
    public record Route(String method, String pattern, Access access, ErrorFormat errors, Handler handler) {}

    record Match(Route route, Map<String, String> parameters) {}

    private final List<Route> routes = new ArrayList<>();

    public void add(String method, String pattern, Access access, Handler handler) {
        add(method, pattern, access, ErrorFormat.STANDARD, handler);
    }

    /** The first route that matches wins. */
    public void add(String method, String pattern, Access access, ErrorFormat errors, Handler handler) {
        routes.add(new Route(method, pattern, access, errors, handler));
    }

    /** Puts a handler of the caller's in front of each route that there is so far. */
    public void wrap(Function<Route, Handler> wrapper) {
        routes.replaceAll(route ->
                new Route(route.method(), route.pattern(), route.access(), route.errors(), wrapper.apply(route)));
    }

    public List<Route> routes() {
        return List.copyOf(routes);
    }

    Match find(String method, String rawPath) {
        List<String> path = segments(rawPath).stream()
                .map(segment -> URLDecoder.decode(segment.replace("+", "%2B"), UTF_8))
                .toList();
        Set<String> allowed = new LinkedHashSet<>();
        for (Route route : routes) {
            Map<String, String> parameters = match(segments(route.pattern()), path);
            if (parameters != null && route.method().equals(method.equals("HEAD") ? "GET" : method)) {
                return new Match(route, parameters);
            }
            if (parameters != null) {
                allowed.add(route.method());
            }
        }
        throw allowed.isEmpty()
                ? ApiError.notFound("There is no route %s %s.".formatted(method, rawPath))
                : new ApiError(
                        405, null, "%s takes %s, not %s.".formatted(rawPath, String.join(" or ", allowed), method));
    }

    private static List<String> segments(String path) {
        return Stream.of(path.split("/", -1))
                .filter(segment -> !segment.isEmpty())
                .dropWhile(segment -> segment.equals("v1") || segment.equals("ollama"))
                .toList();
    }

    private static @Nullable Map<String, String> match(List<String> pattern, List<String> path) {
        Map<String, String> parameters = new HashMap<>();
        for (int i = 0; i < Math.min(pattern.size(), path.size()); i++) {
            String part = pattern.get(i);
            if (part.endsWith("...}")) {
                parameters.put(
                        part.substring(1, part.length() - "...}".length()),
                        String.join("/", path.subList(i, path.size())));
                return parameters;
            }
            if (part.startsWith("{")) {
                parameters.put(part.substring(1, part.length() - 1), path.get(i));
            } else if (!part.equals(path.get(i))) {
                return null;
            }
        }
        return pattern.size() == path.size() ? parameters : null;
    }
}
