package dev.caravan.api.upstream;

import com.fasterxml.jackson.databind.node.ObjectNode;
import dev.caravan.api.http.Access;
import dev.caravan.api.http.ApiError;
import dev.caravan.api.http.Exchange;
import dev.caravan.api.http.Field;
import dev.caravan.api.http.Json;
import dev.caravan.api.http.Router;
import dev.caravan.api.tools.WebAddress;
import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.port.Cluster;
import dev.caravan.shared.size.Durations;
import dev.caravan.shared.state.ClusterState;
import dev.caravan.shared.state.Command;
import dev.caravan.shared.state.Upstream;
import java.net.URI;
import java.time.Duration;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import java.util.TreeMap;
import java.util.function.Function;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** Lets the owner say which names stand for models on other servers. */
record UpstreamRoutes(Cluster cluster, Function<String, Optional<String>> keys) {
    /** A long prompt can take minutes, in which some servers send nothing. */
    private static final Duration USUAL_TIMEOUT = Duration.ofMinutes(10);

    private static final Duration LONGEST_TIMEOUT = Duration.ofHours(6);
    private static final int MAX_NAME = 256;

    static String whereKeysGo(String name) {
        return "Set CARAVAN_UPSTREAM_%s_KEY on it, or put the key in the file upstream-keys/%s of its home."
                .formatted(name.toUpperCase(Locale.ROOT).replace('-', '_'), name);
    }

    void addTo(Router router) {
        router.add(
                "GET",
                "/upstreams",
                Access.ADMIN,
                exchange -> exchange.reply(
                        Json.of(all().keySet().stream().map(this::describe).toList())));
        router.add(
                "GET", "/upstreams/{name...}", Access.ADMIN, exchange -> exchange.reply(describe(existing(exchange))));
        router.add("PUT", "/upstreams/{name...}", Access.ADMIN, this::put);
        router.add("DELETE", "/upstreams/{name...}", Access.ADMIN, this::delete);
    }

    private void put(Exchange exchange) {
        String name = exchange.parameter("name").strip();
        if (name.isEmpty()
                || name.length() > MAX_NAME
                || name.chars().anyMatch(Character::isISOControl)
                || name.matches("(?i)default|current")) {
            throw ApiError.invalid(
                    "An upstream's name has 1 to %d printable characters, and is not 'default' or 'current'."
                            .formatted(MAX_NAME),
                    null);
        }
        if (cluster.state().hasModelCalled(name)) {
            throw new ApiError(
                    409,
                    "conflict",
                    "%s names a model of the cluster. Give the upstream another name, and make it that model's fallback."
                            .formatted(name));
        }
        Field body = exchange.body();
        body.members().forEach((field, value) -> {
            if (field.matches("(?i)(api_?)?key")) {
                throw value.invalid("is not taken, since it would be kept in the cluster's state. Give key_name");
            }
        });
        Duration timeout = Objects.requireNonNullElse(body.at("timeout").duration(), USUAL_TIMEOUT);
        if (timeout.toSeconds() < 1 || timeout.compareTo(LONGEST_TIMEOUT) > 0) {
            throw body.at("timeout").invalid("must be from a second to six hours");
        }
        String model = body.at("model").text(name).strip();
        if (model.isEmpty() || model.length() > MAX_NAME || model.chars().anyMatch(Character::isISOControl)) {
            throw body.at("model").invalid("must have 1 to %d printable characters".formatted(MAX_NAME));
        }
        ModelId id = named(name).orElse(new ModelId(name));
        set(
                id,
                new Upstream(
                        address(body.at("url")),
                        model,
                        dialects(body.at("dialects")),
                        keyName(body.at("key_name")),
                        body.at("context_length").integer(0, Integer.MAX_VALUE, 0),
                        timeout));
        exchange.reply(describe(id));
    }

    private void delete(Exchange exchange) {
        ModelId name = existing(exchange);
        ClusterState state = cluster.state();
        List<String> users = state.models().keySet().stream()
                .filter(model -> Optional.ofNullable(state.settingsOf(model).fallback())
                        .filter(fallback -> fallback.upstream().equals(name))
                        .isPresent())
                .map(ModelId::value)
                .sorted()
                .toList();
        if (!users.isEmpty()) {
            throw new ApiError(
                    409,
                    "conflict",
                    "%s is the fallback of %s. Take it out of those settings first."
                            .formatted(name, String.join(", ", users)));
        }
        set(name, null);
        exchange.reply(Json.object("name", name.value(), "deleted", true));
    }

    private void set(ModelId name, @Nullable Upstream upstream) {
        cluster.submit(new Command.SetModelSettings(
                        name, cluster.state().settingsOf(name).withUpstream(upstream)))
                .join();
    }

    private static URI address(Field given) {
        return WebAddress.parse(given.text())
                .filter(url -> url.getRawQuery() == null && url.getRawFragment() == null && url.getPort() <= 0xffff)
                .orElseThrow(() -> given.invalid("must be an http or https address, with no password and no query"));
    }

    private static List<String> dialects(Field given) {
        List<String> known = Stream.of(Dialect.values()).map(Dialect::word).toList();
        List<String> words =
                given.oneOrMany().stream().map(word -> word.word("")).distinct().toList();
        if (!known.containsAll(words)) {
            throw given.invalid("may hold " + String.join(", ", known));
        }
        return words.isEmpty() ? List.of(Dialect.CHAT.word()) : words;
    }

    /** It must name a key that is there, so that a key pasted in its place is neither kept nor repeated. */
    private @Nullable String keyName(Field given) {
        String name = given.word("");
        if (!name.isEmpty()
                && (!name.matches("[a-z0-9_-]{1,64}") || keys.apply(name).isEmpty())) {
            throw given.invalid("must name a key that this node has. For the name 'work': "
                    + whereKeysGo("work").replaceFirst("^S", "s").replaceFirst("\\.$", ""));
        }
        return name.isEmpty() ? null : name;
    }

    /** With those that a model of the cluster hides. */
    private Map<ModelId, Upstream> all() {
        Map<ModelId, Upstream> all = new TreeMap<>();
        cluster.state()
                .modelSettings()
                .forEach((name, settings) ->
                        Optional.ofNullable(settings.upstream()).ifPresent(upstream -> all.put(name, upstream)));
        return all;
    }

    private Optional<ModelId> named(String name) {
        return all().keySet().stream()
                .filter(id -> id.value().equalsIgnoreCase(name.strip()))
                .findFirst();
    }

    private ModelId existing(Exchange exchange) {
        return named(exchange.parameter("name"))
                .orElseThrow(() -> ApiError.notFound("There is no upstream %s.".formatted(exchange.parameter("name"))));
    }

    private ObjectNode describe(ModelId name) {
        Upstream upstream = Optional.ofNullable(all().get(name))
                .orElseThrow(() -> ApiError.notFound("The upstream %s has just been deleted.".formatted(name)));
        return Json.object(
                "name",
                name.value(),
                "url",
                upstream.url().toString(),
                "model",
                upstream.model(),
                "dialects",
                upstream.dialects(),
                "key_name",
                upstream.keyName(),
                "context_length",
                upstream.contextLength(),
                "timeout",
                Durations.secondsOf(upstream.timeout()),
                "hidden",
                cluster.state().hasModelCalled(name.value()));
    }
}
