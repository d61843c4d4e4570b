package dev.caravan.api.ollama;

import com.fasterxml.jackson.databind.node.ObjectNode;
import com.google.common.hash.Hashing;
import dev.caravan.api.generation.ModelResolver;
import dev.caravan.api.http.Access;
import dev.caravan.api.http.ApiError;
import dev.caravan.api.http.Cancellation;
import dev.caravan.api.http.Exchange;
import dev.caravan.api.http.Field;
import dev.caravan.api.http.Json;
import dev.caravan.api.http.Router;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.model.Shard;
import dev.caravan.shared.port.Cluster;
import dev.caravan.shared.port.Models;
import dev.caravan.shared.port.Telemetry;
import dev.caravan.shared.state.Assignment;
import dev.caravan.shared.state.ClusterState;
import dev.caravan.shared.state.Command;
import dev.caravan.shared.state.Download;
import dev.caravan.shared.state.Instance;
import dev.caravan.shared.state.KnownModel;
import dev.caravan.shared.telemetry.NodeTelemetry;
import java.time.Duration;
import java.time.Instant;
import java.util.List;
import java.util.Objects;
import java.util.Optional;
import java.util.OptionalInt;
import java.util.TreeMap;
import java.util.function.Consumer;
import java.util.function.Function;
import java.util.stream.Stream;

/** Ollama's routes that list, describe and fetch models. */
public record OllamaModelRoutes(
        Cluster cluster,
        Models models,
        Telemetry telemetry,
        ModelResolver resolver,
        Function<ModelCard, OptionalInt> contextOffered) {
    /** The Ollama release whose API this is. Clients turn features on by it. */
    private static final String API_VERSION = "0.13.0";

    private static final Duration PROGRESS_EVERY = Duration.ofMillis(250);

    /** @deprecated Use the constructor that takes every component. */
    @Deprecated
    public OllamaModelRoutes(Cluster cluster, Models models, Telemetry telemetry, ModelResolver resolver) {
        this(
                cluster,
                models,
                telemetry,
                resolver,
                card -> cluster.state().instancesOf(card.id()).stream()
                        .mapToInt(instance -> instance.options().contextLength())
                        .max());
    }

    public void addTo(Router router) {
        router.add(
                "GET",
                "/api/version",
                Access.INFERENCE,
                OllamaRoutes.ERRORS,
                exchange -> exchange.reply(Json.object("version", API_VERSION)));
        router.add(
                "GET",
                "/api/tags",
                Access.INFERENCE,
                OllamaRoutes.ERRORS,
                exchange -> exchange.reply(Json.object("models", tags())));
        router.add(
                "GET",
                "/api/ps",
                Access.INFERENCE,
                OllamaRoutes.ERRORS,
                exchange -> exchange.reply(Json.object(
                        "models",
                        cluster.state().instances().values().stream()
                                .map(OllamaModelRoutes::running)
                                .toList())));
        router.add("POST", "/api/show", Access.INFERENCE, OllamaRoutes.ERRORS, this::show);
        router.add("POST", "/api/pull", Access.ADMIN, OllamaRoutes.ERRORS, this::pull);
        router.add("DELETE", "/api/delete", Access.ADMIN, OllamaRoutes.ERRORS, exchange -> {
            models.forget(nameIn(exchange.body()));
            exchange.reply(Json.object("status", "success"));
        });
    }

    /** Of the upstreams, only those that an Ollama client could ask. */
    private List<ObjectNode> tags() {
        ClusterState state = cluster.state();
        return Stream.concat(
                        new TreeMap<>(state.models())
                                .values().stream()
                                        .map(KnownModel::card)
                                        .filter(card -> card.layerCount() > 0)
                                        .map(OllamaModelRoutes::summary),
                        state.upstreams().entrySet().stream()
                                .filter(upstream ->
                                        upstream.getValue().dialects().contains("ollama"))
                                .map(upstream -> upstream.getKey().value())
                                .map(name -> Json.object(
                                        "name",
                                        name,
                                        "model",
                                        name,
                                        "modified_at",
                                        Instant.EPOCH.toString(),
                                        "size",
                                        0,
                                        "digest",
                                        Hashing.sha256()
                                                .hashUnencodedChars(name)
                                                .toString(),
                                        "details",
                                        details("upstream", ""))))
                .toList();
    }

    private void show(Exchange exchange) {
        ModelCard card = resolver.resolve(nameIn(exchange.body()));
        String family = card.architecture();
        // Clients size their prompts by this, so it is the one that they would get.
        int context = card.layerCount() == 0
                ? card.contextLength()
                : contextOffered.apply(card).orElse(card.contextLength());
        exchange.reply(Json.object(
                "modelfile",
                "",
                "parameters",
                "",
                "template",
                "",
                "details",
                details(card),
                "modified_at",
                Instant.EPOCH.toString(),
                "capabilities",
                card.capabilities().stream()
                        .map(name -> name.equals("text") ? "completion" : name)
                        .toList(),
                "model_info",
                Json.object(
                        "general.architecture",
                        family,
                        "general.basename",
                        card.id().value(),
                        family + ".context_length",
                        context,
                        family + ".block_count",
                        card.layerCount(),
                        family + ".embedding_length",
                        card.hiddenSize(),
                        family + ".vocab_size",
                        card.vocabularySize())));
    }

    private void pull(Exchange exchange) throws InterruptedException {
        Field body = exchange.body();
        boolean streamed = body.at("stream").flag(true);
        Consumer<ObjectNode> progress = streamed ? OllamaRoutes.lines(exchange)::send : _ -> {};
        Models.Added added = models.add(nameIn(body).replaceFirst("(?i):latest$", ""));
        KnownModel model = added.model();
        progress.accept(Json.object("status", "pulling manifest"));
        if (added.warning() != null) {
            progress.accept(Json.object("status", added.warning()));
        }
        if (model.holders().isEmpty()) {
            download(model.card(), exchange.cancellation(), progress);
        }
        (streamed ? progress : (Consumer<ObjectNode>) exchange::reply).accept(Json.object("status", "success"));
    }

    private void download(ModelCard card, Cancellation cancellation, Consumer<ObjectNode> progress)
            throws InterruptedException {
        Shard whole = new Shard.Pipeline(0, 1, 0, card.layerCount());
        cluster.submit(new Command.StartDownload(cluster.self(), card.id(), whole))
                .join();
        while (!cancellation.await(PROGRESS_EVERY)) {
            Download download = cluster.state().downloads().stream()
                    .filter(entry -> entry.node().equals(cluster.self())
                            && entry.model().equals(card.id())
                            && entry.shard().equals(whole))
                    .findFirst()
                    .orElseThrow(() -> new ApiError(409, null, "The download was deleted."));
            if (download.phase() == Download.Phase.FAILED) {
                throw new ApiError(502, null, Objects.requireNonNullElse(download.error(), "The download failed."));
            }
            boolean done = download.phase() == Download.Phase.COMPLETED;
            long bytes = Optional.ofNullable(telemetry.latest().get(cluster.self())).stream()
                    .flatMap(node -> node.downloads().stream())
                    .filter(entry -> entry.model().equals(card.id()))
                    .mapToLong(NodeTelemetry.DownloadProgress::doneBytes)
                    .sum();
            progress.accept(Json.object(
                    "status",
                    "pulling " + card.id(),
                    "digest",
                    card.fingerprint(),
                    "total",
                    card.storageBytes(),
                    "completed",
                    done ? card.storageBytes() : bytes));
            if (done) {
                return;
            }
        }
    }

    private static String nameIn(Field body) {
        return body.at("model").or(body.at("name")).text();
    }

    private static ObjectNode summary(ModelCard card) {
        return Json.object(
                "name",
                card.id().value(),
                "model",
                card.id().value(),
                "modified_at",
                Instant.EPOCH.toString(),
                "size",
                card.storageBytes(),
                "digest",
                card.fingerprint(),
                "details",
                details(card));
    }

    private static ObjectNode running(Instance instance) {
        return summary(instance.model())
                .put(
                        "size",
                        instance.assignments().stream()
                                .mapToLong(Assignment::memoryBytes)
                                .sum())
                .put("context_length", instance.options().contextLength());
    }

    private static ObjectNode details(ModelCard card) {
        return details(card.architecture(), card.quantization());
    }

    private static ObjectNode details(String family, String quantization) {
        return Json.object(
                "parent_model",
                "",
                "format",
                "gguf",
                "family",
                family,
                "families",
                List.of(family),
                "parameter_size",
                "",
                "quantization_level",
                quantization);
    }
}
