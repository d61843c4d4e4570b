package dev.caravan.api.control;

import dev.caravan.api.http.Access;
import dev.caravan.api.http.ApiError;
import dev.caravan.api.http.ErrorFormat;
import dev.caravan.api.http.EventStream;
import dev.caravan.api.http.Exchange;
import dev.caravan.api.http.Field;
import dev.caravan.api.http.Json;
import dev.caravan.api.http.Router;
import dev.caravan.shared.id.CommandId;
import dev.caravan.shared.id.InstanceId;
import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.placement.PlacementRequest;
import dev.caravan.shared.port.Cluster;
import dev.caravan.shared.port.Models;
import dev.caravan.shared.port.Placer;
import dev.caravan.shared.port.Subscription;
import dev.caravan.shared.state.ClusterState;
import dev.caravan.shared.state.Command;
import dev.caravan.shared.state.Instance;
import java.util.Optional;
import java.util.concurrent.Semaphore;
import java.util.concurrent.TimeUnit;
import org.jspecify.annotations.Nullable;

/** Previews, places, shows and removes instances. */
public final class InstanceRoutes {
    private static final int DAY_SECONDS = 86_400;
    private static final String SUGGESTED_DRAFT = "suggested_draft_model";

    private final Cluster cluster;
    private final Models models;
    private final Placer placer;
    private final ControlRequests requests;

    public InstanceRoutes(Cluster cluster, Models models, Placer placer) {
        this.cluster = cluster;
        this.models = models;
        this.placer = placer;
        this.requests = new ControlRequests(cluster, models);
    }

    public void addTo(Router router) {
        router.add("GET", "/instance/previews", Access.ADMIN, this::previews);
        router.add(
                "GET",
                "/instance/placement",
                Access.ADMIN,
                exchange -> exchange.reply(ControlJson.instance(placer.plan(requests.placement(exchange.query())))));
        router.add("GET", "/instance/await", Access.ADMIN, this::awaitReady);
        router.add("POST", "/place_instance", Access.ADMIN, this::place);
        router.add(
                "POST",
                "/instance",
                Access.ADMIN,
                exchange -> create(exchange, requests.instance(exchange.body().at("instance")), null));
        router.add(
                "GET",
                "/instance",
                Access.INFERENCE,
                exchange -> exchange.reply(ControlJson.byId(cluster.state().instances(), ControlJson::instance)));
        router.add(
                "GET",
                "/instance/{id}",
                Access.INFERENCE,
                exchange -> exchange.reply(ControlJson.instance(named(exchange))));
        router.add("DELETE", "/instance/{id}", Access.ADMIN, exchange -> {
            CommandId command = new CommandId(exchange.id());
            cluster.submit(command, new Command.DeleteInstance(named(exchange).id()))
                    .join();
            exchange.reply(ControlJson.acknowledgement("Instance deleted.", command));
        });
    }

    private void previews(Exchange exchange) {
        PlacementRequest request = requests.placement(exchange.query());
        DraftAdvice advice = new DraftAdvice(cluster.state(), models, placer, request);
        exchange.reply(Json.object(
                "previews",
                placer.previews(request).stream()
                        .map(preview -> ControlJson.preview(request.model(), preview)
                                .put(SUGGESTED_DRAFT, advice.on(preview.sharding(), preview.nodeCount())))
                        .toList()));
    }

    private void place(Exchange exchange) {
        PlacementRequest request = requests.placement(exchange.body());
        Instance instance = placer.plan(request);
        create(
                exchange,
                instance,
                new DraftAdvice(cluster.state(), models, placer, request)
                        .on(instance.sharding(), instance.assignments().size()));
    }

    private void create(Exchange exchange, Instance instance, @Nullable String suggestedDraft) {
        CommandId command = new CommandId(exchange.id());
        placer.create(command, instance);
        exchange.reply(ControlJson.acknowledgement("Instance created.", command)
                .put("instance_id", instance.id().value())
                .put(SUGGESTED_DRAFT, suggestedDraft)
                .put("warning", ControlJson.warningOn(instance.options()))
                .set("model_card", ControlJson.card(instance.model())));
    }

    private void awaitReady(Exchange exchange) throws InterruptedException {
        ModelId model = requests.model(exchange.query().at("model_id")).id();
        Field timeout = exchange.query().at("timeout_seconds");
        double seconds = timeout.isPresent() ? timeout.number(0, DAY_SECONDS) : 300;
        long deadline = System.nanoTime() + (long) (seconds * 1e9);
        EventStream stream = exchange.stream(
                EventStream.Format.SERVER_SENT, (open, error) -> open.send(ErrorFormat.STANDARD.render(error)));
        Semaphore changes = new Semaphore(1);
        try (Subscription _ = cluster.subscribe(_ -> changes.release());
                Subscription _ = exchange.cancellation().onCancel(changes::release)) {
            while (changes.tryAcquire(deadline - System.nanoTime(), TimeUnit.NANOSECONDS)
                    && !exchange.cancellation().isCancelled()) {
                ClusterState state = cluster.state();
                Optional<Instance> ready = state.instances().values().stream()
                        .filter(instance -> instance.model().id().equals(model) && state.isReady(instance))
                        .findFirst();
                if (ready.isPresent()) {
                    stream.send(Json.object("type", "ready", "instance", ControlJson.instance(ready.get())));
                    return;
                }
            }
        }
        stream.send(Json.object(
                "type",
                "timeout",
                "message",
                "No instance of %s was ready within %s s.".formatted(model, timeout.text("300"))));
    }

    private Instance named(Exchange exchange) {
        return Optional.ofNullable(cluster.state().instances().get(new InstanceId(exchange.parameter("id"))))
                .orElseThrow(() -> ApiError.notFound("There is no instance %s.".formatted(exchange.parameter("id"))));
    }
}
