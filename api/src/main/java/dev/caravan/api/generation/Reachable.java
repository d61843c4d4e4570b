package dev.caravan.api.generation;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.port.Engine;
import dev.caravan.shared.port.Engines;
import dev.caravan.shared.state.Instance;
import java.time.Duration;
import java.time.Instant;
import java.time.InstantSource;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;

/** Leaves out the replicas that have no path or are frozen, while the state still shows them ready. */
final class Reachable {
    private static final Duration PATIENCE = Duration.ofSeconds(1);

    /** So that only one request in a while waits for a frozen one. */
    private static final Duration SHUNNED_FOR = Duration.ofSeconds(10);

    private final Engines engines;
    private final InstantSource clock;
    private final Map<Engine, Instant> shunnedUntil = new ConcurrentHashMap<>();

    Reachable(Engines engines, InstantSource clock) {
        this.engines = engines;
        this.clock = clock;
    }

    /** If none answers in time, all that have a path. If none has one, it fails as unavailable. */
    List<Serving.Target> among(List<Instance> ready) {
        List<Serving.Target> connected = new ArrayList<>();
        for (Instance instance : ready) {
            try {
                connected.add(new Serving.Target(instance, engines.of(instance.id())));
            } catch (CaravanException noPath) {
                if (connected.isEmpty() && instance.equals(ready.getLast())) {
                    throw noPath;
                }
            }
        }
        if (connected.size() == 1) {
            return connected;
        }
        shunnedUntil.values().removeIf(clock.instant()::isAfter);
        List<Serving.Target> awake =
                connected.stream().filter(target -> answers(target.engine())).toList();
        return awake.isEmpty() ? connected : awake;
    }

    private boolean answers(Engine engine) {
        if (shunnedUntil.containsKey(engine)) {
            return false;
        }
        try {
            var _ = engine.cacheUse(PATIENCE);
            return true;
        } catch (CaravanException silent) {
            shunnedUntil.put(engine, clock.instant().plus(SHUNNED_FOR));
            return false;
        }
    }
}
