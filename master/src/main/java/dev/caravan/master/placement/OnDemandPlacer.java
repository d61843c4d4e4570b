package dev.caravan.master.placement;

import com.google.protobuf.InvalidProtocolBufferException;
import com.google.protobuf.Parser;
import dev.caravan.proto.loading.LoadingWire.Report;
import dev.caravan.proto.loading.LoadingWire.Report.Want;
import dev.caravan.proto.loading.LoadingWire.Round;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.id.CommandId;
import dev.caravan.shared.id.InstanceId;
import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.placement.Demand;
import dev.caravan.shared.placement.PlacementRequest;
import dev.caravan.shared.placement.Preview;
import dev.caravan.shared.placement.WaitingRequest;
import dev.caravan.shared.port.Cluster;
import dev.caravan.shared.port.Hold;
import dev.caravan.shared.port.Peers;
import dev.caravan.shared.port.Placer;
import dev.caravan.shared.port.Subscription;
import dev.caravan.shared.port.Telemetry;
import dev.caravan.shared.state.Instance;
import java.io.UncheckedIOException;
import java.time.Duration;
import java.time.Instant;
import java.util.Collections;
import java.util.Comparator;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.OptionalInt;
import java.util.concurrent.Semaphore;
import java.util.concurrent.TimeUnit;
import java.util.stream.Stream;
import org.jgroups.util.UUID;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** A node's placer. Users place through {@link PlacementService}, and requests have their models loaded by the master. */
public final class OnDemandPlacer implements Placer, AutoCloseable {
    private static final Logger LOG = LoggerFactory.getLogger(OnDemandPlacer.class);
    private static final String ROUND = "loading.round";
    private static final String WAKE = "loading.wake";
    private static final String LIST = "loading.list";

    /** In case word of a request's end is lost. */
    private static final Duration LONGEST_REST = Duration.ofMinutes(1);

    private final Cluster cluster;
    private final Telemetry telemetry;
    private final Peers peers;
    private final PlacementService placement;
    private final Holds holds;
    private final Semaphore news = new Semaphore(0);
    private final Subscription changes;
    private final Thread deciding;

    /** {@code keepAlive} is for models whose settings give none. With null, they stay until their memory is needed. */
    public OnDemandPlacer(Cluster cluster, Telemetry telemetry, Peers peers, @Nullable Duration keepAlive) {
        this.cluster = cluster;
        this.telemetry = telemetry;
        this.peers = peers;
        this.placement = new PlacementService(cluster, telemetry);
        this.holds =
                new Holds(cluster::state, () -> TimeUnit.NANOSECONDS.toMillis(System.nanoTime()), keepAlive, () -> {
                    var _ = peers.askAll(WAKE, new byte[0]);
                });
        peers.answer(
                ROUND,
                round -> Optional.of(holds.follow(parse(Round.parser(), round)).toByteArray()));
        peers.answer(LIST, _ -> Optional.of(holds.report().toByteArray()));
        peers.answer(WAKE, _ -> {
            news.release();
            return Optional.empty();
        });
        this.changes = cluster.subscribe(_ -> news.release());
        this.deciding = Thread.ofPlatform().name("loading").daemon().start(this::decide);
    }

    @Override
    public List<Preview> previews(PlacementRequest request) {
        return placement.previews(request);
    }

    @Override
    public Instance plan(PlacementRequest request) {
        return placement.plan(request);
    }

    /** The models that make way for it finish their requests first. */
    @Override
    public void create(CommandId command, Instance requested) {
        Instance instance = placement.checked(requested);
        Map<ModelId, Hold> cleared = new HashMap<>();
        Instant deadline = Instant.now().plus(PlacementService.LONGEST_WAIT);
        try {
            while (true) {
                List<InstanceId> victims = placement.victimsOf(instance);
                List<ModelId> models = victims.stream()
                        .flatMap(victim ->
                                Stream.ofNullable(cluster.state().instances().get(victim)))
                        .map(victim -> victim.model().id())
                        .toList();
                if (cleared.keySet().containsAll(models)) {
                    placement.submit(command, instance, victims);
                    return;
                }
                models.forEach(model -> cleared.computeIfAbsent(model, holds::clear));
                for (Hold hold : cleared.values()) {
                    if (!hold.await(Duration.between(Instant.now(), deadline))) {
                        throw new CaravanException(
                                Failure.OVERLOADED,
                                "%s needs the memory of a model that is still answering."
                                        .formatted(instance.model().id()));
                    }
                }
            }
        } catch (InterruptedException e) {
            Thread.currentThread().interrupt();
            throw new CaravanException(Failure.UNAVAILABLE, "Placement was interrupted.", e);
        } finally {
            cleared.values().forEach(Hold::close);
        }
    }

    /** @deprecated Use {@link #hold}. */
    @Deprecated
    @Override
    public void placeOnDemand(ModelCard model) {
        placement.placeOnDemand(model);
    }

    @Override
    public Hold hold(Demand demand) {
        return holds.hold(demand);
    }

    @Override
    public Hold clear(ModelId model) {
        return holds.clear(model);
    }

    @Override
    public OptionalInt contextOffered(ModelCard model) {
        return new LoadChoice(cluster.state(), telemetry.latest(), model, () -> "planned").contextOffered();
    }

    @Override
    public List<WaitingRequest> waiting() {
        return ask(LIST, new byte[0]).stream()
                .flatMap(report -> report.getWantsList().stream())
                .filter(want -> want.getStage() == Want.Stage.WAITING)
                .map(want -> new WaitingRequest(
                        want.getRequestId(),
                        new ModelId(want.getModel()),
                        Duration.ofMillis(want.getAgeMillis()),
                        want.getReason()))
                .sorted(Comparator.comparing(WaitingRequest::waited).reversed())
                .toList();
    }

    @Override
    public void close() {
        changes.close();
        deciding.interrupt();
    }

    private void decide() {
        Loader loader = new Loader(
                cluster,
                telemetry::latest,
                round -> ask(ROUND, round.toByteArray()),
                () -> UUID.randomUUID().toString());
        try {
            while (true) {
                Duration rest = LONGEST_REST;
                try {
                    rest = Collections.min(List.of(loader.round(), rest));
                } catch (RuntimeException e) {
                    LOG.error("Deciding what to load failed", e);
                }
                var _ = news.tryAcquire(rest.toNanos(), TimeUnit.NANOSECONDS);
                news.drainPermits();
            }
        } catch (InterruptedException closed) {
            // The node is stopping.
        }
    }

    private List<Report> ask(String topic, byte[] question) {
        return peers.askAll(topic, question).join().stream()
                .map(answer -> parse(Report.parser(), answer))
                .toList();
    }

    private static <T> T parse(Parser<T> parser, byte[] bytes) {
        try {
            return parser.parseFrom(bytes);
        } catch (InvalidProtocolBufferException e) {
            throw new UncheckedIOException(e);
        }
    }
}
