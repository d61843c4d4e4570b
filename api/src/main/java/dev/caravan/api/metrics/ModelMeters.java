package dev.caravan.api.metrics;

import dev.caravan.api.generation.RequestObserver;
import dev.caravan.shared.id.ModelId;
import io.micrometer.core.instrument.Counter;
import io.micrometer.core.instrument.Gauge;
import io.micrometer.core.instrument.MeterRegistry;
import io.micrometer.core.instrument.Timer;
import java.time.Duration;
import java.util.concurrent.TimeUnit;
import java.util.function.Supplier;
import java.util.stream.LongStream;

/** One model's meters on one node, with the names and meanings of vLLM's. */
final class ModelMeters {
    static final String MODEL = "model_name";

    /** From a token on a GPU to a long prompt on a CPU. */
    private static final Duration[] BUCKETS = LongStream.of(
                    5, 10, 25, 50, 100, 250, 500, 1000, 2500, 5000, 10_000, 20_000, 40_000, 80_000, 160_000, 640_000,
                    2_560_000)
            .mapToObj(Duration::ofMillis)
            .toArray(Duration[]::new);

    private final MeterRegistry registry;
    private final String model;
    private final Timer queueTime;
    private final Timer firstToken;
    private final Timer betweenTokens;
    private final Timer wholeRequest;
    private final Counter generated;

    ModelMeters(MeterRegistry registry, ModelId model, Supplier<Number> running, Supplier<Number> waiting) {
        this.registry = registry;
        this.model = model.value();
        this.queueTime = timer("caravan.request.queue.time");
        this.firstToken = timer("caravan.time.to.first.token");
        this.betweenTokens = timer("caravan.inter.token.latency");
        this.wholeRequest = timer("caravan.e2e.request.latency");
        this.generated = counter("caravan.generation.tokens");
        Gauge.builder("caravan.num.requests.running", running)
                .tag(MODEL, this.model)
                .register(registry);
        Gauge.builder("caravan.num.requests.waiting", waiting)
                .tag(MODEL, this.model)
                .register(registry);
    }

    void admitted(Duration waited) {
        queueTime.record(waited);
    }

    void token(boolean first, long nanos) {
        (first ? firstToken : betweenTokens).record(nanos, TimeUnit.NANOSECONDS);
        generated.increment();
    }

    void ended(RequestObserver.Outcome outcome) {
        String reason = switch (outcome.reason()) {
            case null -> "error";
            case STOP, TOOL_CALLS, PAUSED -> "stop";
            case LENGTH -> "length";
            case CANCELLED -> "abort";
        };
        counter("caravan.request.success", "finished_reason", reason).increment();
        wholeRequest.record(outcome.took());
        counter("caravan.prompt.tokens").increment(outcome.usage().promptTokens());
        counter("caravan.prefix.cache.queries").increment(outcome.usage().promptTokens());
        counter("caravan.prefix.cache.hits").increment(outcome.usage().cachedTokens());
        counter("caravan.num.preemptions").increment(outcome.tally().preemptions());
        outcome.tally().guesses().forEach((source, guessed) -> {
            counter("caravan.spec.decode.num.draft.tokens", "source", source).increment(guessed.drafted());
            counter("caravan.spec.decode.num.accepted.tokens", "source", source).increment(guessed.accepted());
        });
    }

    private Counter counter(String name, String... tags) {
        return Counter.builder(name).tags(tags).tag(MODEL, model).register(registry);
    }

    private Timer timer(String name) {
        return Timer.builder(name)
                .tag(MODEL, model)
                .serviceLevelObjectives(BUCKETS)
                .register(registry);
    }
}
