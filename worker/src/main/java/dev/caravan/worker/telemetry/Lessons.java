package dev.caravan.worker.telemetry;

import dev.caravan.proto.runner.StepTimes;
import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.model.Shard;
import dev.caravan.shared.model.Sharding;
import dev.caravan.shared.placement.ShardWork;
import dev.caravan.shared.state.Assignment;
import dev.caravan.shared.state.Instance;
import dev.caravan.shared.state.NodeInfo;
import dev.caravan.shared.telemetry.Achieved;
import dev.caravan.worker.probe.Timings;
import java.nio.file.Path;
import java.time.Duration;
import java.time.Instant;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import java.util.SequencedMap;
import java.util.function.Function;
import java.util.function.Predicate;
import java.util.stream.Collectors;

/** What this node's runners have shown of its speed and its links'. Each figure is the median of its last few reports. */
public final class Lessons implements AutoCloseable {
    private static final int VERSION = 1;
    private static final int REPORTS_KEPT = 7;
    private static final int MODELS_KEPT = 32;
    private static final Duration SAVING_PERIOD = Duration.ofMinutes(1);

    /** A smaller shard runs from the processor's cache, or waits on overheads, and says little of other models. */
    private static final double TELLING_BYTES = 128 << 20;

    record Saved(int version, String setUp, Achieved.Rates device, Map<String, Achieved.Rates> byModel) {
        Saved {
            // Builds with no version of their own began it so.
            setUp = setUp.replaceFirst("^Caravan null, ", "");
        }
    }

    private record Route(String address, int ranks, int rowBytes) {}

    private final SavedJson<Saved> file;
    private final String setUp;
    private final NodeInfo.Hardware hardware;
    private final RecentRates device = new RecentRates();
    private final SequencedMap<String, RecentRates> byModel = new LinkedHashMap<>();
    private final Map<NodeId, Route> routes = new HashMap<>();
    private final Map<NodeId, Recent> exchanges = new HashMap<>();
    private Instant savedAt = Instant.MIN;
    private boolean unsaved;

    public Lessons(Path savedFile, HardwareProbe.Result probed) {
        this.file = new SavedJson<>(savedFile, Saved.class);
        this.setUp = probed.software() + "; " + probed.identity();
        this.hardware = probed.hardware();
        file.read()
                .filter(saved -> saved.version == VERSION && saved.setUp.equals(setUp))
                .ifPresent(saved -> {
                    // One from a busy spell must not outlast a start, or the node would never be chosen again to
                    // correct it.
                    Predicate<Achieved.Rates> plausible = rates ->
                            rates.decode() * Achieved.DISTURBED * Achieved.DISTURBED > hardware.decodeBytesPerSecond();
                    if (plausible.test(saved.device) || saved.device.decode() == 0) {
                        device.add(saved.device);
                        saved.byModel.forEach((key, rates) -> byModel.computeIfAbsent(key, _ -> new RecentRates())
                                .add(rates));
                    }
                });
    }

    /** {@code addressOf} gives the address at which this node reaches another. */
    public synchronized void learn(
            Instance instance, Assignment own, StepTimes times, Function<NodeId, Optional<String>> addressOf) {
        ShardWork work = ShardWork.of(instance.model(), own.shard(), own.cpuExperts(), hardware);
        Achieved.Rates rates = new Achieved.Rates(
                times.getDecodeSeconds() > 0 ? work.decodeBytes() / times.getDecodeSeconds() : 0,
                times.getPromptSecondsPerRow() > 0 ? work.promptBytes() / times.getPromptSecondsPerRow() : 0);
        String key = Achieved.key(
                instance.model(), own.shard() instanceof Shard.Tensor ? Sharding.TENSOR : Sharding.PIPELINE);
        RecentRates recent = Objects.requireNonNullElseGet(byModel.remove(key), RecentRates::new);
        recent.add(rates);
        byModel.put(key, recent);
        if (byModel.size() > MODELS_KEPT) {
            byModel.pollFirstEntry();
        }
        if (work.decodeBytes() >= TELLING_BYTES) {
            device.add(rates);
        }
        for (Assignment other : times.getExchangeSeconds() > 0 ? instance.assignments() : List.<Assignment>of()) {
            addressOf.apply(other.node()).ifPresent(address -> {
                Route route = new Route(
                        address, own.shard().worldSize(), instance.model().hiddenSize() * Float.BYTES);
                if (!route.equals(routes.put(other.node(), route))) {
                    exchanges.remove(other.node());
                }
                exchanges.computeIfAbsent(other.node(), _ -> new Recent()).add(times.getExchangeSeconds());
            });
        }
        unsaved = true;
    }

    /** The probe has found the idle device much faster than it was thought to be, so all that was learnt was disturbed. */
    synchronized void startOver(Timings timings) {
        device.clear();
        byModel.clear();
        exchanges.clear();
        device.add(new Achieved.Rates(timings.decodeBytesPerSecond(), timings.promptBytesPerSecond()));
        unsaved = true;
    }

    /** Sums over a path that is no longer the one in use are left out. */
    synchronized Achieved achieved(Function<NodeId, Optional<String>> addressOf) {
        Map<NodeId, Achieved.Exchange> seen = new HashMap<>();
        exchanges.forEach((node, recent) -> {
            Route route = Objects.requireNonNull(routes.get(node));
            if (addressOf.apply(node).equals(Optional.of(route.address))) {
                seen.put(node, new Achieved.Exchange(route.address, recent.median(), route.ranks, route.rowBytes));
            }
        });
        return new Achieved(device.median(), ratesByModel(), seen);
    }

    synchronized void saveNowAndThen() {
        if (Instant.now().isAfter(savedAt.plus(SAVING_PERIOD))) {
            close();
        }
    }

    @Override
    public synchronized void close() {
        if (unsaved) {
            unsaved = false;
            savedAt = Instant.now();
            file.write(new Saved(VERSION, setUp, device.median(), ratesByModel()));
        }
    }

    private Map<String, Achieved.Rates> ratesByModel() {
        return byModel.entrySet().stream()
                .collect(Collectors.toMap(
                        Map.Entry::getKey, model -> model.getValue().median()));
    }

    private static final class RecentRates {
        private final Recent decode = new Recent();
        private final Recent prompt = new Recent();

        void add(Achieved.Rates rates) {
            decode.add(rates.decode());
            prompt.add(rates.prompt());
        }

        void clear() {
            decode.values.clear();
            prompt.values.clear();
        }

        Achieved.Rates median() {
            return new Achieved.Rates(decode.median(), prompt.median());
        }
    }

    private static final class Recent {
        private final Deque<Double> values = new ArrayDeque<>();

        void add(double value) {
            if (value > 0) {
                values.add(value);
            }
            if (values.size() > REPORTS_KEPT) {
                values.removeFirst();
            }
        }

        double median() {
            return values.stream().sorted().skip(values.size() / 2).findFirst().orElse(0.0);
        }
    }
}
