package dev.caravan.api.control;

import com.fasterxml.jackson.databind.node.ObjectNode;
import dev.caravan.api.generation.ModelResolver;
import dev.caravan.api.generation.SamplingOptions;
import dev.caravan.api.http.Access;
import dev.caravan.api.http.Exchange;
import dev.caravan.api.http.Field;
import dev.caravan.api.http.Json;
import dev.caravan.api.http.Router;
import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.port.Cluster;
import dev.caravan.shared.size.Durations;
import dev.caravan.shared.state.Command;
import dev.caravan.shared.state.Fallback;
import dev.caravan.shared.state.InstanceOptions;
import dev.caravan.shared.state.LoadSettings;
import dev.caravan.shared.state.ModelSettings;
import java.time.Duration;
import java.util.HashSet;
import java.util.List;
import java.util.Locale;
import java.util.Set;
import java.util.TreeMap;
import org.jspecify.annotations.Nullable;

/** Keeps a model's aliases, its defaults, how it is loaded on demand, and its fallback. */
record SettingsRoutes(Cluster cluster, ModelResolver resolver, ControlRequests requests) {
    private static final int MAX_ALIASES = 64;
    private static final List<Fallback.Cause> USUAL_CAUSES =
            List.of(Fallback.Cause.NO_ROOM, Fallback.Cause.QUEUE_FULL, Fallback.Cause.TOO_LONG);

    void addTo(Router router) {
        router.add(
                "GET",
                "/models/settings/{model...}",
                Access.INFERENCE,
                exchange -> exchange.reply(
                        settingsOf(resolver.resolve(exchange.parameter("model")).id())));
        router.add("PUT", "/models/settings/{model...}", Access.ADMIN, this::change);
    }

    private void change(Exchange exchange) {
        ModelCard card = resolver.resolve(exchange.parameter("model"));
        ModelId model = card.id();
        Field body = exchange.body();
        ModelCard draft = requests.draft(body.at("draft_model"), card);
        List<String> aliases = body.at("aliases").oneOrMany().stream()
                .map(alias -> alias.text().strip())
                .distinct()
                .toList();
        if (aliases.size() > MAX_ALIASES
                || aliases.stream().anyMatch(alias -> alias.isEmpty() || alias.length() > 256)) {
            throw body.at("aliases").invalid("may hold at most %d names of 1 to 256 characters".formatted(MAX_ALIASES));
        }
        body.at("sampling").members().forEach((name, value) -> {
            if (!SamplingOptions.names().contains(name)) {
                throw value.invalid("is not one of " + String.join(", ", SamplingOptions.names()));
            }
        });
        cluster.submit(new Command.SetModelSettings(
                        model,
                        new ModelSettings(
                                aliases,
                                SamplingOptions.readValues(body.at("sampling")),
                                draft == null ? null : draft.id(),
                                requests.loadSettings(body, card),
                                fallback(body.at("fallback")),
                                cluster.state().settingsOf(model).upstream())))
                .join();
        exchange.reply(settingsOf(model));
    }

    /** An object, or an upstream's name alone. */
    private @Nullable Fallback fallback(Field given) {
        if (!given.isPresent()) {
            return null;
        }
        Field fields = given.isText() ? new Field(Json.object("upstream", given.text()), given.path()) : given;
        Field name = fields.at("upstream");
        ModelId upstream = cluster.state()
                .upstreamNamed(name.text())
                .orElseThrow(() -> name.invalid("names no upstream. Add it first, with 'caravan upstream add'"))
                .getKey();
        Set<Fallback.Cause> when = new HashSet<>(
                fields.at("when").isPresent()
                        ? fields.at("when").oneOrMany().stream()
                                .map(SettingsRoutes::cause)
                                .toList()
                        : USUAL_CAUSES);
        Duration longestWait = fields.at("max_wait").duration();
        if (longestWait != null && !longestWait.equals(Durations.FOR_EVER)) {
            when.add(Fallback.Cause.LONG_WAIT);
            return new Fallback(upstream, when, longestWait);
        }
        return new Fallback(upstream, when, null);
    }

    private static Fallback.Cause cause(Field given) {
        return USUAL_CAUSES.stream()
                .filter(cause -> cause.word().equals(given.word("")))
                .findFirst()
                .orElseThrow(() -> given.invalid(
                        "must be no_room, queue_full or too_long. For a limit on the wait, give max_wait"));
    }

    private ObjectNode settingsOf(ModelId model) {
        ModelSettings settings = cluster.state().settingsOf(model);
        LoadSettings loading = settings.loading();
        InstanceOptions options = loading.options();
        Fallback fallback = settings.fallback();
        return Json.object(
                "model_id", model.value(),
                "aliases", settings.aliases(),
                "sampling", new TreeMap<>(settings.samplingDefaults()),
                "draft_model",
                        settings.draft() == null ? null : settings.draft().value(),
                "sharding", ControlJson.name(loading.sharding()),
                "min_nodes", loading.minNodes(),
                "node_ids", loading.nodes().stream().map(NodeId::value).sorted().toList(),
                "context_length", options.contextLength() == 0 ? null : options.contextLength(),
                "parallel_sequences", options.parallelSequences(),
                "kv_cache_type", options.kvCacheType().name().toLowerCase(Locale.ROOT),
                "speculation", options.speculation(),
                "lora", options.lora() == null ? null : options.lora().value(),
                "chat_template", options.chatTemplate(),
                "keep_alive", secondsOf(loading.keepAlive()),
                "fallback",
                        fallback == null
                                ? null
                                : Json.object(
                                        "upstream",
                                        fallback.upstream().value(),
                                        "when",
                                        USUAL_CAUSES.stream()
                                                .filter(fallback.when()::contains)
                                                .map(Fallback.Cause::word)
                                                .toList(),
                                        "max_wait",
                                        secondsOf(fallback.longestWait())),
                "warning", ControlJson.warningOn(options));
    }

    private static @Nullable Double secondsOf(@Nullable Duration duration) {
        return duration == null ? null : Durations.secondsOf(duration);
    }
}
