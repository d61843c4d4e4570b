package dev.caravan.master.placement;

import dev.caravan.proto.loading.LoadingWire.Report;
import dev.caravan.proto.loading.LoadingWire.Report.Want;
import dev.caravan.proto.loading.LoadingWire.Round;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.placement.Demand;
import dev.caravan.shared.port.Hold;
import dev.caravan.shared.state.ClusterState;
import dev.caravan.shared.state.Instance;
import java.time.Duration;
import java.util.HashMap;
import java.util.LinkedHashSet;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.TimeUnit;
import java.util.function.LongSupplier;
import java.util.function.Supplier;
import java.util.stream.Collectors;
import org.jgroups.util.UUID;
import org.jspecify.annotations.Nullable;

/** One node's side of loading on demand: which of its requests hold a model, and which wait for one. For any thread. */
final class Holds {
    private final Supplier<ClusterState> state;
    private final LongSupplier millis;
    private final @Nullable Duration defaultKeepAlive;
    private final Runnable tellMaster;
    private final Set<Claim> claims = new LinkedHashSet<>();
    private final Map<ModelId, Use> lastUses = new HashMap<>();

    private Set<String> draining = Set.of();

    /** {@code made} is false for a model that this node has only seen loaded. */
    private record Use(long endedAt, @Nullable Duration keepAlive, boolean made) {}

    /** {@code tellMaster} asks for a round, and must not block. */
    Holds(Supplier<ClusterState> state, LongSupplier millis, @Nullable Duration defaultKeepAlive, Runnable tellMaster) {
        this.state = state;
        this.millis = millis;
        this.defaultKeepAlive = defaultKeepAlive;
        this.tellMaster = tellMaster;
    }

    /** Where the model is loaded and not draining, it is granted at once, and the master is not told. */
    synchronized Hold hold(Demand demand) {
        return open(new Claim(
                demand.requestId(),
                demand.model().id(),
                demand.keepAlive(),
                Want.Stage.WAITING,
                demand.contextLength()));
    }

    synchronized Hold clear(ModelId model) {
        return open(new Claim("", model, null, Want.Stage.CLEARING, 0));
    }

    /** Those whose model has come take hold of it first, before it can be drained for somebody younger. */
    synchronized Report follow(Round round) {
        claims.forEach(Claim::takeHold);
        draining = Set.copyOf(round.getDrainingList());
        for (Claim claim : claims) {
            claim.verdict = round.getVerdictsOrDefault(claim.id, claim.verdict);
            claim.takeHold();
        }
        notifyAll();
        return report();
    }

    synchronized Report report() {
        ClusterState now = state.get();
        Report.Builder report = Report.newBuilder();
        claims.forEach(claim -> report.addWants(claim.describe()));
        Set<ModelId> loaded = now.instances().values().stream()
                .filter(Instance::automatic)
                .map(instance -> instance.model().id())
                .collect(Collectors.toSet());
        lastUses.keySet().retainAll(loaded);
        for (ModelId model : loaded) {
            Use use = lastUses.computeIfAbsent(model, _ -> new Use(millis.getAsLong(), null, false));
            Report.Rest.Builder rest = report.addRestsBuilder()
                    .setModel(model.value())
                    .setIdleMillis(millis.getAsLong() - use.endedAt)
                    .setUsed(use.made);
            keepAliveOf(model, use.keepAlive).map(Duration::toMillis).ifPresent(rest::setKeepAliveMillis);
        }
        return report.build();
    }

    private Optional<Duration> keepAliveOf(ModelId model, @Nullable Duration asked) {
        return Optional.ofNullable(asked)
                .or(() -> Optional.ofNullable(
                        state.get().settingsOf(model).loading().keepAlive()))
                .or(() -> Optional.ofNullable(defaultKeepAlive));
    }

    private Claim open(Claim claim) {
        claims.add(claim);
        claim.takeHold();
        if (claim.stage != Want.Stage.HOLDING) {
            tellMaster.run();
        }
        return claim;
    }

    private final class Claim implements Hold {
        /** A master that has just taken over knows of nobody who waits. */
        private static final long REMIND_MILLIS = 1000;

        private final String requestId;
        private final ModelId model;
        private final @Nullable Duration keepAlive;
        private final long arrivedAt = millis.getAsLong();
        private String id = UUID.randomUUID().toString();
        private Want.Stage stage;
        private int contextLength;
        private Round.Verdict verdict = Round.Verdict.getDefaultInstance();
        private long remindedAt = arrivedAt;

        Claim(String requestId, ModelId model, @Nullable Duration keepAlive, Want.Stage stage, int contextLength) {
            this.requestId = requestId;
            this.model = model;
            this.keepAlive = keepAlive;
            this.stage = stage;
            this.contextLength = contextLength;
        }

        @Override
        public boolean await(Duration longest) throws InterruptedException {
            synchronized (Holds.this) {
                long deadline = System.nanoTime() + longest.toNanos();
                while (!isGranted() && deadline - System.nanoTime() > 0) {
                    TimeUnit.NANOSECONDS.timedWait(
                            Holds.this,
                            Math.min(deadline - System.nanoTime(), TimeUnit.MILLISECONDS.toNanos(REMIND_MILLIS)));
                }
                return isGranted();
            }
        }

        @Override
        public boolean isCrowdedOut() {
            synchronized (Holds.this) {
                return stage == Want.Stage.WAITING && verdict.getCrowded();
            }
        }

        @Override
        public boolean renew(int leastContext) {
            synchronized (Holds.this) {
                // A verdict on what it wanted before may still be on its way.
                id = UUID.randomUUID().toString();
                verdict = Round.Verdict.getDefaultInstance();
                stage = Want.Stage.WAITING;
                contextLength = leastContext;
                open(this);
                return true;
            }
        }

        @Override
        public void close() {
            synchronized (Holds.this) {
                if (!claims.remove(this)) {
                    return;
                }
                if (stage != Want.Stage.CLEARING) {
                    lastUses.put(model, new Use(millis.getAsLong(), keepAlive, true));
                }
                if (stage != Want.Stage.HOLDING
                        || draining.contains(model.value())
                        || keepAliveOf(model, keepAlive).isPresent()) {
                    tellMaster.run();
                }
            }
        }

        private void takeHold() {
            if (stage == Want.Stage.WAITING
                    && !verdict.hasFailure()
                    && !draining.contains(model.value())
                    && LoadPlan.serves(state.get(), model, contextLength)) {
                stage = Want.Stage.HOLDING;
            }
        }

        private boolean isGranted() {
            if (stage == Want.Stage.HOLDING || verdict.getClear()) {
                return true;
            }
            if (verdict.hasFailure()) {
                throw new CaravanException(Failure.valueOf(verdict.getFailure()), verdict.getReason());
            }
            if (millis.getAsLong() - remindedAt >= REMIND_MILLIS) {
                remindedAt = millis.getAsLong();
                tellMaster.run();
            }
            return false;
        }

        private Want describe() {
            return Want.newBuilder()
                    .setId(id)
                    .setRequestId(requestId)
                    .setModel(model.value())
                    .setStage(stage)
                    .setContextLength(contextLength)
                    .setAgeMillis(millis.getAsLong() - arrivedAt)
                    .setReason(verdict.getReason())
                    .build();
        }
    }
}
