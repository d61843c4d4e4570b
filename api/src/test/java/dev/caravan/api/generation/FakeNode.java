package dev.caravan.api.generation;

import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.caravan.api.chat.ResponseFormat;
import dev.caravan.api.http.ApiError;
import dev.caravan.api.http.Cancellation;
import dev.caravan.api.http.Field;
import dev.caravan.api.http.Json;
import dev.caravan.api.media.MediaFiles;
import dev.caravan.api.memory.ExpiringStore;
import dev.caravan.api.tools.ClusterTools;
import dev.caravan.api.tools.NodeTools;
import dev.caravan.api.tools.ToolSettings;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.generation.TokenRequest;
import dev.caravan.shared.id.CommandId;
import dev.caravan.shared.id.InstanceId;
import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.id.RunnerId;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.model.ModelCosts;
import dev.caravan.shared.model.Shard;
import dev.caravan.shared.model.Sharding;
import dev.caravan.shared.placement.Demand;
import dev.caravan.shared.placement.PlacementRequest;
import dev.caravan.shared.placement.Preview;
import dev.caravan.shared.port.Hold;
import dev.caravan.shared.port.Models;
import dev.caravan.shared.port.Peers;
import dev.caravan.shared.port.Placer;
import dev.caravan.shared.state.Assignment;
import dev.caravan.shared.state.Command;
import dev.caravan.shared.state.Event;
import dev.caravan.shared.state.Instance;
import dev.caravan.shared.state.InstanceOptions;
import dev.caravan.shared.state.KnownModel;
import java.time.Duration;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.OptionalInt;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.function.Function;
import org.assertj.core.api.AbstractThrowableAssert;
import org.assertj.core.api.ThrowableAssert.ThrowingCallable;

/** The real classes that serve a request, wired as in a node, with fakes all around them. */
final class FakeNode {
    static final ModelCard MODEL = card("model", "file", "text");
    static final InstanceOptions OPTIONS = InstanceOptions.withContext(4096);
    static final String ANSWER = "One, two, three.";

    final FakeClock clock = new FakeClock();
    final FakeCluster cluster = new FakeCluster(clock);
    final FakeEngines engines = new FakeEngines(cluster);
    final List<ModelId> placedOnDemand = new ArrayList<>();

    /** What the metrics were told of each request that ended. */
    final List<GenerationEvent.Usage> counted = new ArrayList<>();

    final Serving serving;
    final LiveRequests requests;
    final Generator generator;

    /** If set, the placer refuses with it. */
    CaravanException refusal;

    /** The longest context that the placer offers, and the longest that it then really finds room for. */
    int contextOffered = OPTIONS.contextLength();

    int contextThatFits = Integer.MAX_VALUE;

    FakeNode() {
        Peers peers = new NoOtherPeers();
        requests = new LiveRequests(cluster.self(), peers, (_, usage) -> counted.add(usage));
        serving = new Serving(
                cluster,
                engines,
                new OnDemandPlacer(),
                new ModelResolver(cluster, new NoNewModels()),
                new MediaFiles(false),
                requests,
                clock);
        generator = new Generator(
                serving,
                requests,
                new ClusterTools(
                        cluster.self(), peers, new NodeTools(new ToolSettings(List.of(), List.of(), null), "1")),
                new ExpiringStore("results", peers, clock));
        know(MODEL);
    }

    /** It has no layers and no split limits, which only placement reads. */
    static ModelCard card(String name, String fingerprint, String... capabilities) {
        return new ModelCard(
                new ModelId(name),
                fingerprint,
                "llama",
                "F32",
                1,
                1,
                64,
                256,
                4096,
                List.of(capabilities),
                new ModelCosts(List.of(), 0, 0, false, 1, 1, Map.of(), ""),
                null);
    }

    static Caller caller(boolean hasFullKey) {
        return new Caller("request", hasFullKey, new Cancellation(), _ -> {});
    }

    static GenerationRequest completing(String prompt) {
        Field body = new Field(Json.object(), "");
        return new GenerationRequest(
                "model",
                new GenerationRequest.Raw(prompt, ResponseFormat.TEXT),
                SamplingOptions.read(body),
                GenerationRequest.Options.read(body, 100, body.at("stop"), TokenRequest.NO_LOGPROBS, false));
    }

    /** With the status that a client would get. */
    static AbstractThrowableAssert<?, ?> assertFails(int status, ThrowingCallable call) {
        return assertThatThrownBy(call)
                .isInstanceOf(CaravanException.class)
                .matches(error -> ApiError.from(error).status() == status, "has status " + status);
    }

    void know(ModelCard model) {
        cluster.apply(new Event.ModelChanged(new KnownModel(model, Set.of(cluster.self()), null)));
    }

    FakeDriver ready(String id) {
        return ready(id, MODEL, OPTIONS);
    }

    FakeDriver ready(String id, ModelCard model, InstanceOptions options) {
        FakeDriver driver = loading(id, model, options, false);
        driver.becomeReady();
        return driver;
    }

    FakeDriver loading(String id) {
        return loading(id, MODEL, OPTIONS, false);
    }

    /** A whole model, on a node of its own. It loads until it is told otherwise. */
    FakeDriver loading(String id, ModelCard model, InstanceOptions options, boolean automatic) {
        Assignment whole = new Assignment(new RunnerId(id), new NodeId(id), new Shard.Pipeline(0, 1, 0, 1), 1);
        Instance instance =
                new Instance(new InstanceId(id), model, Sharding.PIPELINE, 1, options, List.of(whole), automatic, null);
        FakeDriver driver = new FakeDriver(clock, cluster, instance, new FakeModel(List.of(ANSWER)));
        engines.add(driver);
        cluster.apply(new Event.InstancePlaced(instance));
        driver.startLoading();
        return driver;
    }

    /** It returns once the instance is in the state, long before that is ready. */
    private final class OnDemandPlacer implements Placer {
        @Deprecated
        @Override
        public void placeOnDemand(ModelCard model) {
            if (!cluster.state().instancesOf(model.id()).isEmpty()) {
                return;
            }
            if (refusal != null) {
                throw refusal;
            }
            placedOnDemand.add(model.id());
            clock.after(
                    FakeDriver.LOAD, loading("on-demand-" + placedOnDemand.size(), model, OPTIONS, true)::becomeReady);
        }

        @Override
        public OptionalInt contextOffered(ModelCard model) {
            return OptionalInt.of(contextOffered);
        }

        @Override
        public Hold hold(Demand demand) {
            Placer.super.hold(demand);
            return new Hold() {
                private int wanted;

                @Override
                public boolean await(Duration longest) {
                    if (wanted > contextThatFits) {
                        throw new CaravanException(Failure.DOES_NOT_FIT, "That context does not fit.");
                    }
                    return true;
                }

                @Override
                public boolean renew(int contextLength) {
                    wanted = contextLength;
                    if (wanted > 0 && wanted <= contextThatFits) {
                        cluster.state()
                                .instancesOf(demand.model().id())
                                .forEach(instance -> cluster.submit(new Command.DeleteInstance(instance.id()))
                                        .join());
                        clock.after(
                                FakeDriver.LOAD,
                                loading("grown", demand.model(), InstanceOptions.withContext(contextOffered), true)
                                        ::becomeReady);
                    }
                    return true;
                }
            };
        }

        @Override
        public List<Preview> previews(PlacementRequest request) {
            throw new UnsupportedOperationException();
        }

        @Override
        public Instance plan(PlacementRequest request) {
            throw new UnsupportedOperationException();
        }

        @Override
        public void create(CommandId command, Instance instance) {
            throw new UnsupportedOperationException();
        }
    }

    private static final class NoNewModels implements Models {
        @Override
        public KnownModel resolve(String name) {
            throw new CaravanException(Failure.NOT_FOUND, "There is no model " + name + ".");
        }

        @Override
        public List<SearchHit> search(String query, int limit) {
            return List.of();
        }

        @Override
        public List<CatalogueEntry> catalogue() {
            return List.of();
        }
    }

    private static final class NoOtherPeers implements Peers {
        private final Map<String, Function<byte[], Optional<byte[]>>> handlers = new HashMap<>();

        @Override
        public CompletableFuture<List<byte[]>> askAll(String topic, byte[] question) {
            return CompletableFuture.completedFuture(
                    handlers.get(topic).apply(question).stream().toList());
        }

        @Override
        public void answer(String topic, Function<byte[], Optional<byte[]>> handler) {
            handlers.put(topic, handler);
        }
    }
}
