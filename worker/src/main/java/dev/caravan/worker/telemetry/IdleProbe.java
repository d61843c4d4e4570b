package dev.caravan.worker.telemetry;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.telemetry.Achieved;
import dev.caravan.shared.telemetry.NodeTelemetry;
import java.time.Duration;
import java.util.Collections;
import java.util.List;
import java.util.function.BooleanSupplier;
import java.util.function.Supplier;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Times the device again when the node has no runner and the machine is quiet. A node that once seemed slow is not
 * chosen, so its runners would never put that right.
 */
public final class IdleProbe implements AutoCloseable {
    private static final Logger log = LoggerFactory.getLogger(IdleProbe.class);
    private static final Duration LOOK_PERIOD = Duration.ofMinutes(1);
    private static final Duration LONGEST_PAUSE = Duration.ofHours(6);
    private static final double QUIET_LOAD = 0.15;

    private final Thread thread;

    public IdleProbe(
            HardwareProbe.Result probed, Lessons lessons, BooleanSupplier hasRunners, Supplier<NodeTelemetry> own) {
        // It waits on a pipe, which would pin a virtual thread's carrier.
        thread = Thread.ofPlatform().daemon().name("idle-probe").start(() -> {
            try {
                for (Duration pause = LOOK_PERIOD;
                        ;
                        pause = Collections.min(List.of(pause.multipliedBy(8), LONGEST_PAUSE))) {
                    Thread.sleep(pause);
                    while (hasRunners.getAsBoolean() || own.get().cpuLoad() > QUIET_LOAD) {
                        Thread.sleep(LOOK_PERIOD);
                    }
                    timeAgain(probed, lessons, own.get().achieved());
                }
            } catch (InterruptedException closed) {
                // The node is stopping.
            }
        });
    }

    private static void timeAgain(HardwareProbe.Result probed, Lessons lessons, Achieved achieved) {
        double believed = achieved.ratesOf(probed.hardware()).decode();
        // Real steps fall somewhat short of bare matrix products, which is no sign of a disturbance.
        double expected = achieved.device().decode() > 0 ? Achieved.DISTURBED * believed : believed;
        try {
            HardwareProbe.timeAgain(probed, expected).ifPresent(lessons::startOver);
        } catch (CaravanException e) {
            log.debug("Could not time the device again", e);
        }
    }

    @Override
    public void close() {
        thread.interrupt();
    }
}
