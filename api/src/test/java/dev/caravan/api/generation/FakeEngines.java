package dev.caravan.api.generation;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.id.InstanceId;
import dev.caravan.shared.port.Engine;
import dev.caravan.shared.port.Engines;
import dev.caravan.shared.state.Instance;
import java.util.Map;
import java.util.TreeMap;

/** As the real ones, it closes a channel as soon as the state stops showing its instance ready. */
final class FakeEngines implements Engines {
    private final FakeCluster cluster;
    private final Map<InstanceId, FakeDriver> drivers = new TreeMap<>();

    FakeEngines(FakeCluster cluster) {
        this.cluster = cluster;
        var _ = cluster.subscribe(_ -> drivers.forEach((id, driver) -> {
            if (!isReady(id)) {
                driver.closeChannel();
            }
        }));
    }

    void add(FakeDriver driver) {
        drivers.put(driver.instance.id(), driver);
    }

    @Override
    public Engine of(InstanceId instance) {
        if (!isReady(instance)) {
            throw new CaravanException(Failure.UNAVAILABLE, "Instance %s is not ready.".formatted(instance));
        }
        return drivers.get(instance).engine();
    }

    private boolean isReady(InstanceId id) {
        Instance instance = cluster.state().instances().get(id);
        return instance != null && cluster.state().isReady(instance);
    }
}
