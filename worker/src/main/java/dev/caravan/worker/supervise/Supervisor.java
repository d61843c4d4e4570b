package dev.caravan.worker.supervise;

import dev.caravan.proto.runner.Connect;
import dev.caravan.proto.runner.RunnerOrder;
import dev.caravan.proto.runner.SpareMemory;
import dev.caravan.proto.runner.StepTimes;
import dev.caravan.shared.id.RunnerId;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicLong;
import java.util.function.BiConsumer;
import java.util.function.Supplier;

/** This node's runners. It does as it is told; the reconciler decides when. */
public final class Supervisor implements AutoCloseable {
    private final Standby standby;
    private final Runnable changed;
    private final AtomicLong restarts = new AtomicLong();
    private volatile BiConsumer<RunnerId, StepTimes> timed = (_, _) -> {};
    private final Map<RunnerId, SupervisedRunner> runners = new ConcurrentHashMap<>();

    /** Calls {@code changed}, which must not block, whenever a runner's status changes. */
    public Supervisor(String mainClass, Runnable changed) {
        this.standby = new Standby(mainClass);
        this.changed = changed;
    }

    public Map<RunnerId, RunnerView> runners() {
        runners.values().removeIf(SupervisedRunner::isGone);
        Map<RunnerId, RunnerView> views = new HashMap<>();
        runners.forEach((id, runner) -> views.put(id, runner.view()));
        return views;
    }

    /** What is wrong with runners that serve all the same. */
    public List<String> warnings() {
        return runners.values().stream()
                .flatMap(runner -> runner.warnings().stream())
                .toList();
    }

    /** How often a runner that had failed was started again. */
    public long restarts() {
        return restarts.get();
    }

    /** Starts a new runner, or one that has failed. */
    public void start(RunnerId id, LoadOrder order) {
        if (runners.containsKey(id)) {
            restarts.incrementAndGet();
        }
        runners.computeIfAbsent(id, key -> new SupervisedRunner(id, standby, changed, times -> timed.accept(id, times)))
                .start(order);
    }

    /** Hands a driver the ports of its instance. If {@code lookUp} finds none, it can be asked again shortly. */
    public void link(RunnerId driver, Supplier<Optional<Connect>> lookUp) {
        find(driver).ifPresent(runner -> runner.link(lookUp));
    }

    /** Makes a driver drop its links, after which it can be linked again. */
    public void unlink(RunnerId driver, String why) {
        find(driver).ifPresent(runner -> runner.unlink(why));
    }

    /** Makes a linked driver's instance use other addresses, with no pause and no loss of its cache. */
    public void moveLinks(RunnerId driver, Connect better, String why) {
        find(driver).ifPresent(runner -> runner.moveLinks(better, why));
    }

    /** Tells a driver, if it has not been told so, how many cells of idle prefixes it may keep outside its cache. */
    public void allowParking(RunnerId driver, SpareMemory spare) {
        find(driver)
                .ifPresent(runner -> runner.allow(
                        RunnerOrder.newBuilder().setSpareMemory(spare).build()));
    }

    /** @deprecated Use {@link #allowParking(RunnerId, SpareMemory)}, which counts bytes. */
    @Deprecated
    public void allowParking(RunnerId driver, int cells) {
        find(driver)
                .ifPresent(runner -> runner.allow(
                        RunnerOrder.newBuilder().setParkedCells(cells).build()));
    }

    /** The listener hears what each runner's steps take. It must not block. */
    public void onStepTimes(BiConsumer<RunnerId, StepTimes> listener) {
        timed = listener;
    }

    public Standby standby() {
        return standby;
    }

    public void kill(RunnerId id, String why) {
        find(id).ifPresent(runner -> runner.kill(why));
    }

    public void stop(RunnerId id) {
        find(id).ifPresent(SupervisedRunner::stop);
        changed.run();
    }

    int listeningPort(RunnerId id) {
        return find(id).map(SupervisedRunner::listeningPort).orElse(0);
    }

    private Optional<SupervisedRunner> find(RunnerId id) {
        return Optional.ofNullable(runners.get(id));
    }

    /** Returns once every process has gone. */
    @Override
    public void close() {
        standby.drop();
        runners.values().forEach(SupervisedRunner::stop);
        try {
            for (SupervisedRunner runner : runners.values()) {
                runner.awaitEnd();
            }
        } catch (InterruptedException e) {
            Thread.currentThread().interrupt();
        }
    }
}
