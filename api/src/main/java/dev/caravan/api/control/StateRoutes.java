package dev.caravan.api.control;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.node.ObjectNode;
import dev.caravan.api.generation.LiveRequests;
import dev.caravan.api.http.Access;
import dev.caravan.api.http.ApiError;
import dev.caravan.api.http.ErrorFormat;
import dev.caravan.api.http.EventStream;
import dev.caravan.api.http.Exchange;
import dev.caravan.api.http.Json;
import dev.caravan.api.http.Router;
import dev.caravan.shared.id.CommandId;
import dev.caravan.shared.placement.WaitingRequest;
import dev.caravan.shared.port.Cluster;
import dev.caravan.shared.port.EventHistory;
import dev.caravan.shared.port.Subscription;
import dev.caravan.shared.port.Telemetry;
import dev.caravan.shared.size.Durations;
import dev.caravan.shared.state.ClusterState;
import java.util.List;
import java.util.TreeMap;
import java.util.concurrent.Semaphore;
import java.util.concurrent.TimeUnit;
import java.util.function.Supplier;

/** Shows the cluster, and what it is working on. */
public record StateRoutes(
        Cluster cluster,
        Telemetry telemetry,
        EventHistory history,
        LiveRequests requests,
        Supplier<List<WaitingRequest>> waiting) {
    private static final int REFRESH_SECONDS = 1;

    /** @deprecated Use the constructor that takes every component. */
    @Deprecated
    public StateRoutes(Cluster cluster, Telemetry telemetry, EventHistory history, LiveRequests requests) {
        this(cluster, telemetry, history, requests, List::of);
    }

    public void addTo(Router router) {
        router.add("GET", "/health", Access.OPEN, exchange -> {
            if (requests.isDraining()) {
                throw new ApiError(503, "draining", "This node is shutting down.");
            }
            exchange.reply(Json.object("status", "ok"));
        });
        router.add(
                "GET",
                "/node_id",
                Access.INFERENCE,
                exchange -> exchange.reply(Json.of(cluster.self().value())));
        router.add("GET", "/state", Access.INFERENCE, exchange -> exchange.reply(state()));
        router.add("GET", "/state/{path...}", Access.INFERENCE, this::subtree);
        router.add("GET", "/watch", Access.INFERENCE, this::watch);
        router.add(
                "GET",
                "/events",
                Access.INFERENCE,
                exchange -> exchange.reply(Json.of(history.retained().stream()
                        .map(entry -> Json.object(
                                entry.type(),
                                Json.object(
                                                "epoch",
                                                entry.epoch(),
                                                "index",
                                                entry.index(),
                                                "time",
                                                entry.time().toString())
                                        .setAll((ObjectNode) Json.of(entry.details()))))
                        .toList())));
        router.add("GET", "/v1/status", Access.ADMIN, exchange -> exchange.reply(status()));
        router.add("POST", "/v1/cancel/{id}", Access.INFERENCE, exchange -> {
            if (!requests.cancel(exchange.parameter("id"))) {
                throw ApiError.notFound("No request with the id %s is running.".formatted(exchange.parameter("id")));
            }
            exchange.reply(ControlJson.acknowledgement("Request cancelled.", new CommandId(exchange.parameter("id"))));
        });
    }

    /** The requests of all nodes, and what those whose model is not loaded wait for. */
    public ObjectNode status() {
        return Json.object(
                "node_id",
                cluster.self().value(),
                "requests",
                requests.list(),
                "waiting",
                waiting.get().stream().map(StateRoutes::describe).toList());
    }

    private static ObjectNode describe(WaitingRequest request) {
        return Json.object(
                "id",
                request.id(),
                "model",
                request.model().value(),
                "seconds",
                Durations.secondsOf(request.waited()),
                "waiting_for",
                request.reason());
    }

    private ObjectNode state() {
        return StateJson.of(cluster.state(), telemetry.latest(), cluster.absences());
    }

    private void subtree(Exchange exchange) {
        JsonNode found = state().at("/" + exchange.parameter("path"));
        if (found.isMissingNode()) {
            throw ApiError.notFound("The state has nothing at %s.".formatted(exchange.parameter("path")));
        }
        exchange.reply(found);
    }

    /** Pushes the state, the models and each instance's rate whenever they change. */
    private void watch(Exchange exchange) throws InterruptedException {
        EventStream stream = exchange.stream(
                EventStream.Format.SERVER_SENT, (open, error) -> open.send(ErrorFormat.STANDARD.render(error)));
        Semaphore changes = new Semaphore(0);
        try (Subscription _ = cluster.subscribe(_ -> changes.release())) {
            for (JsonNode sent = null; !exchange.cancellation().isCancelled(); changes.drainPermits()) {
                ClusterState state = cluster.state();
                ObjectNode rates = Json.object();
                requests.list()
                        .forEach(request -> rates.put(
                                request.path("instance_id").asText(),
                                rates.path(request.path("instance_id").asText()).asDouble()
                                        + request.path("tokens_per_second").asDouble()));
                JsonNode now = Json.object(
                        "nodeId",
                        cluster.self().value(),
                        "state",
                        StateJson.of(state, telemetry.latest(), cluster.absences()),
                        "tokensPerSecond",
                        rates,
                        "models",
                        new TreeMap<>(state.models())
                                .values().stream()
                                        .map(model -> ControlJson.model(state, model))
                                        .toList());
                if (!now.equals(sent)) {
                    stream.send(now);
                    sent = now;
                }
                var _ = changes.tryAcquire(REFRESH_SECONDS, TimeUnit.SECONDS);
            }
        }
    }
}
