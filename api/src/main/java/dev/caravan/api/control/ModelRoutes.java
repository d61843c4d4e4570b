package dev.caravan.api.control;

import com.fasterxml.jackson.databind.node.ObjectNode;
import dev.caravan.api.generation.ModelResolver;
import dev.caravan.api.http.Access;
import dev.caravan.api.http.Exchange;
import dev.caravan.api.http.Field;
import dev.caravan.api.http.Json;
import dev.caravan.api.http.Router;
import dev.caravan.api.output.CallWriter;
import dev.caravan.api.output.ModelSyntax;
import dev.caravan.api.prompt.ChatFormat;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.generation.Vocabulary;
import dev.caravan.shared.id.CommandId;
import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.port.Cluster;
import dev.caravan.shared.port.Models;
import dev.caravan.shared.state.ClusterState;
import dev.caravan.shared.state.Command;
import dev.caravan.shared.state.KnownModel;
import dev.caravan.shared.state.Upstream;
import java.time.Instant;
import java.util.ArrayList;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Optional;
import java.util.OptionalInt;
import java.util.Set;
import java.util.TreeMap;
import java.util.function.Function;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** Lists, finds and downloads models. */
public final class ModelRoutes {

    private final Cluster cluster;
    private final Models models;
    private final ModelResolver resolver;
    private final ControlRequests requests;
    private final Function<ModelCard, OptionalInt> contextOffered;

    /** @deprecated Use the constructor that takes what the placer offers. */
    @Deprecated
    public ModelRoutes(Cluster cluster, Models models, ModelResolver resolver) {
        this(cluster, models, resolver, _ -> OptionalInt.empty());
    }

    public ModelRoutes(
            Cluster cluster, Models models, ModelResolver resolver, Function<ModelCard, OptionalInt> contextOffered) {
        this.contextOffered = contextOffered;
        this.cluster = cluster;
        this.models = models;
        this.resolver = resolver;
        this.requests = new ControlRequests(cluster, models);
    }

    public void addTo(Router router) {
        router.add("GET", "/models", Access.INFERENCE, this::list);
        router.add("POST", "/models/add", Access.ADMIN, exchange -> {
            Models.Added added = models.add(exchange.body().at("model_id").text());
            ObjectNode model = describe(cluster.state(), added.model());
            exchange.reply(added.warning() == null ? model : model.put("warning", added.warning()));
        });
        router.add(
                "GET",
                "/models/search",
                Access.ADMIN,
                exchange -> exchange.reply(Json.of(models
                        .search(
                                exchange.query().at("query").text(""),
                                exchange.query().at("limit").integer(1, 1000, 20))
                        .stream()
                        .map(hit -> Json.object(
                                "id",
                                hit.id(),
                                "author",
                                hit.author(),
                                "downloads",
                                hit.downloads(),
                                "likes",
                                hit.likes()))
                        .toList())));
        router.add(
                "GET",
                "/models/catalogue",
                Access.INFERENCE,
                exchange -> exchange.reply(Json.of(models.catalogue().stream()
                        .map(entry -> Json.object(
                                "id",
                                entry.id().value(),
                                "name",
                                entry.name(),
                                "family",
                                entry.family(),
                                "quantization",
                                entry.quantization(),
                                "storage_size",
                                ControlJson.size(entry.storageBytes()),
                                "context_length",
                                entry.contextLength(),
                                "capabilities",
                                entry.capabilities()))
                        .toList())));
        new SettingsRoutes(cluster, resolver, requests).addTo(router);
        router.add("GET", "/models/{model...}", Access.INFERENCE, exchange -> {
            Optional<ObjectNode> elsewhere =
                    cluster.state().upstreamNamed(exchange.parameter("model")).map(ModelRoutes::describe);
            if (elsewhere.isPresent()) {
                exchange.reply(elsewhere.get());
                return;
            }
            ModelCard card = resolver.resolve(exchange.parameter("model"));
            exchange.reply(describe(
                            cluster.state(),
                            cluster.state().models().getOrDefault(card.id(), new KnownModel(card, Set.of(), null)))
                    .set("syntax", Json.of(syntaxOf(card))));
        });
        router.add(
                "DELETE",
                "/models/{model...}",
                Access.ADMIN,
                exchange -> exchange.reply(Json.object(
                        "id", models.forget(exchange.parameter("model")).value(), "object", "model", "deleted", true)));
        router.add("POST", "/download/start", Access.ADMIN, this::startDownload);
        router.add("POST", "/download/cancel", Access.ADMIN, exchange -> {
            Field body = exchange.body();
            submit(
                    exchange,
                    new Command.CancelDownload(
                            requests.node(body.at("targetNodeId")),
                            resolver.resolve(body.at("modelId").text()).id()));
        });
        router.add(
                "DELETE",
                "/download/{node}/{model...}",
                Access.ADMIN,
                exchange -> submit(
                        exchange,
                        new Command.DeleteDownload(
                                requests.node(new Field(Json.of(exchange.parameter("node")), "node")),
                                resolver.resolve(exchange.parameter("model")).id())));
    }

    /** That of a running instance's own template, if it has one. Null if no header can be had, or it does not parse. */
    private @Nullable ObjectNode syntaxOf(ModelCard card) {
        if (!card.capabilities().contains("text")) {
            return null;
        }
        String override = cluster.state().instances().values().stream()
                .filter(instance -> instance.model().id().equals(card.id()))
                .flatMap(instance -> Stream.ofNullable(instance.options().chatTemplate()))
                .findFirst()
                .orElse(null);
        try {
            ModelSyntax syntax = ChatFormat.of(
                            new Vocabulary(0, models.chatTemplates(card), "<s>", "</s>", List.of()), override)
                    .syntax();
            return Json.object(
                    "name",
                    syntax.calls().name(),
                    "source",
                    syntax.source().name().toLowerCase(Locale.ROOT),
                    "fallback",
                    syntax.source() == ModelSyntax.Source.FALLBACK,
                    "call_example",
                    CallWriter.write(syntax.calls(), List.of(Map.entry("tool_name", Json.object("argument", "value")))),
                    "thinking",
                    syntax.ownReasoning()
                            .map(marks -> List.of(marks.open().strip(), marks.close()))
                            .orElse(null));
        } catch (CaravanException unreadable) {
            return null;
        }
    }

    private void list(Exchange exchange) {
        ClusterState state = cluster.state();
        boolean onlyDownloaded = exchange.query().at("status").word("").equals("downloaded");
        List<ObjectNode> data = new TreeMap<>(state.models())
                .values().stream()
                        .filter(model -> model.card().layerCount() > 0
                                && (!onlyDownloaded || ControlJson.isDownloaded(state, model)))
                        .map(model -> describe(state, model))
                        .collect(Collectors.toCollection(ArrayList::new));
        if (!onlyDownloaded) {
            state.upstreams().entrySet().forEach(upstream -> data.add(describe(upstream)));
        }
        exchange.reply(Json.object(
                "object",
                "list",
                "data",
                data,
                "has_more",
                false,
                "first_id",
                data.isEmpty() ? null : data.getFirst().get("id"),
                "last_id",
                data.isEmpty() ? null : data.getLast().get("id")));
    }

    /** Clients size their histories by the context, so it is the one that they would get. */
    private ObjectNode describe(ClusterState state, KnownModel model) {
        ModelCard card = model.card();
        return ControlJson.model(state, model)
                .put(
                        "context_length",
                        card.layerCount() == 0
                                ? card.contextLength()
                                : contextOffered.apply(card).orElse(card.contextLength()))
                .put("max_context_length", card.contextLength());
    }

    /** With the fields of a local model, so that a client can read a listing of both. Its address is for the owner alone. */
    private static ObjectNode describe(Map.Entry<ModelId, Upstream> upstream) {
        String id = upstream.getKey().value();
        return Json.object(
                "id",
                id,
                "object",
                "model",
                "created",
                0,
                "owned_by",
                "upstream",
                "name",
                id,
                "hugging_face_id",
                "",
                "context_length",
                upstream.getValue().contextLength(),
                "storage_size_megabytes",
                0,
                "supports_tensor",
                false,
                "family",
                "upstream",
                "quantization",
                "",
                "capabilities",
                List.of(),
                "dialects",
                upstream.getValue().dialects(),
                "storage_size",
                ControlJson.size(0),
                "n_layers",
                0,
                "aliases",
                List.of(),
                "downloaded",
                false,
                "type",
                "model",
                "display_name",
                id,
                "created_at",
                Instant.EPOCH.toString());
    }

    private void startDownload(Exchange exchange) {
        Field body = exchange.body();
        Field shard = body.at("shardMetadata");
        ModelCard model = requests.model(
                ControlRequests.variant(shard).getValue().at("modelCard").at("modelId"));
        submit(
                exchange,
                new Command.StartDownload(
                        requests.node(body.at("targetNodeId")), model.id(), ControlRequests.shard(shard)));
    }

    private void submit(Exchange exchange, Command command) {
        cluster.submit(new CommandId(exchange.id()), command).join();
        exchange.reply(Json.object("commandId", exchange.id()));
    }
}
