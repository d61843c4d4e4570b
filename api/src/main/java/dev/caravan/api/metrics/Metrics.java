package dev.caravan.api.metrics;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.fasterxml.jackson.databind.node.ObjectNode;
import dev.caravan.api.generation.GenerationEvent;
import dev.caravan.api.generation.LiveRequests;
import dev.caravan.api.generation.RequestObserver;
import dev.caravan.api.http.Access;
import dev.caravan.api.http.HttpServer;
import dev.caravan.api.http.Router;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.port.Cluster;
import dev.caravan.shared.port.Engines;
import dev.caravan.shared.port.Peers;
import dev.caravan.shared.state.ClusterState;
import dev.caravan.shared.state.Instance;
import io.micrometer.core.instrument.FunctionCounter;
import io.micrometer.core.instrument.Gauge;
import io.micrometer.core.instrument.MultiGauge;
import io.micrometer.core.instrument.Tags;
import io.micrometer.core.instrument.binder.jvm.JvmMemoryMetrics;
import io.micrometer.core.instrument.binder.jvm.JvmThreadMetrics;
import io.micrometer.prometheusmetrics.PrometheusConfig;
import io.micrometer.prometheusmetrics.PrometheusMeterRegistry;
import java.time.Duration;
import java.time.InstantSource;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.LongSupplier;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/** One node's figures, for Prometheus. */
public final class Metrics implements HttpServer.Observer, RequestObserver {
    private static final Duration PATIENCE = Duration.ofSeconds(1);

    private final PrometheusMeterRegistry registry = new PrometheusMeterRegistry(PrometheusConfig.DEFAULT);

    /** Who uses the cluster, and how much, is for the owner alone. */
    private final PrometheusMeterRegistry byKey = new PrometheusMeterRegistry(PrometheusConfig.DEFAULT);

    private final MultiGauge cacheUse =
            MultiGauge.builder("caravan.kv.cache.usage.perc").register(registry);
    private final Map<ModelId, ModelMeters> models = new ConcurrentHashMap<>();
    private final UsageLedger ledger = new UsageLedger(InstantSource.system());
    private volatile @Nullable LiveRequests live;
    private volatile @Nullable Engines drivers;

    /** Adds the figures that drivers and runners have, and the activity of all nodes beside their {@code status}. */
    public void addActivityTo(
            Router router, Peers peers, Supplier<ObjectNode> status, Engines engines, LongSupplier runnerRestarts) {
        drivers = engines;
        FunctionCounter.builder("caravan.runner.restarts", this, _ -> (double) runnerRestarts.getAsLong())
                .register(registry);
        new ActivityRoutes(peers, ledger, status).addTo(router);
    }

    public void addTo(Router router, Cluster cluster, LiveRequests requests) {
        live = requests;
        new JvmMemoryMetrics().bindTo(registry);
        new JvmThreadMetrics().bindTo(registry);
        Gauge.builder("caravan.requests.live", requests::count).register(registry);
        Gauge.builder("caravan.nodes", () -> cluster.state().nodes().size()).register(registry);
        Gauge.builder("caravan.instances", () -> cluster.state().instances().size())
                .register(registry);
        Gauge.builder(
                        "caravan.instances.ready",
                        () -> cluster.state().instances().values().stream()
                                .filter(cluster.state()::isReady)
                                .count())
                .register(registry);
        router.add("GET", "/metrics", Access.INFERENCE, exchange -> {
            measureCaches(cluster.state());
            String text = registry.scrape() + (exchange.access() == Access.ADMIN ? byKey.scrape() : "");
            exchange.reply(200, "text/plain; version=0.0.4; charset=utf-8", text.getBytes(UTF_8));
        });
    }

    @Override
    public void answered(String route, int status, Duration took) {
        registry.timer("caravan.http.requests", "route", route, "status", Integer.toString(status))
                .record(took);
    }

    public void generated(ModelId model, GenerationEvent.Usage usage) {
        tokensByKind(usage)
                .forEach((kind, count) -> registry.counter("caravan.tokens", "model", model.value(), "kind", kind)
                        .increment(count));
    }

    @Override
    public void arrived(ModelId model) {
        var _ = metersOf(model);
    }

    @Override
    public void admitted(ModelId model, Duration waited) {
        metersOf(model).admitted(waited);
        ledger.admitted(waited);
    }

    @Override
    public void token(ModelId model, boolean first, long nanos) {
        metersOf(model).token(first, nanos);
        ledger.token(first, nanos);
    }

    @Override
    public void ended(Outcome outcome) {
        String model = outcome.model().value();
        if (outcome.relayed()) {
            registry.counter(
                            "caravan.upstream.requests",
                            ModelMeters.MODEL,
                            model,
                            "outcome",
                            outcome.reason() == null ? "failed" : "answered")
                    .increment();
        } else {
            metersOf(outcome.model()).ended(outcome);
            generated(outcome.model(), outcome.usage());
        }
        ledger.ended(outcome);
        if (!outcome.key().isEmpty()) {
            Tags tags = Tags.of("key", outcome.key(), ModelMeters.MODEL, model);
            byKey.counter("caravan.key.requests", tags).increment();
            tokensByKind(outcome.usage())
                    .forEach((kind, count) -> byKey.counter("caravan.key.tokens", tags.and("kind", kind))
                            .increment(count));
        }
    }

    private static Map<String, Integer> tokensByKind(GenerationEvent.Usage usage) {
        return Map.of(
                "prompt", usage.promptTokens(), "cached", usage.cachedTokens(), "generated", usage.answerTokens());
    }

    private ModelMeters metersOf(ModelId model) {
        return models.computeIfAbsent(
                model, _ -> new ModelMeters(registry, model, () -> count(model, true), () -> count(model, false)));
    }

    private long count(ModelId model, boolean running) {
        LiveRequests requests = live;
        return requests == null ? 0 : requests.count(model, running);
    }

    private void measureCaches(ClusterState state) {
        Engines engines = drivers;
        List<MultiGauge.Row<?>> rows = new ArrayList<>();
        for (Instance instance : state.instances().values()) {
            try {
                if (engines != null && state.isReady(instance)) {
                    rows.add(MultiGauge.Row.of(
                            Tags.of(
                                    ModelMeters.MODEL,
                                    instance.model().id().value(),
                                    "instance_id",
                                    instance.id().value()),
                            engines.of(instance.id()).cacheUse(PATIENCE)));
                }
            } catch (CaravanException silent) {
                // A gap in the series says more than a stale figure.
            }
        }
        cacheUse.register(rows, true);
    }
}
