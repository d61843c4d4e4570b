package dev.caravan.master.placement;

import static org.assertj.core.api.Assertions.assertThat;

import dev.caravan.shared.id.InstanceId;
import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.port.Hold;
import dev.caravan.shared.state.Instance;
import java.time.Duration;
import java.util.ArrayList;
import java.util.HashSet;
import java.util.List;
import java.util.Objects;
import java.util.Random;
import java.util.Set;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Test;

/**
 * Seeded histories of requests that never stop coming, with lost nodes, lost reports and new masters. Every model fits the
 * first node alone, so every request must be answered, and soon.
 */
class LoadingHistoriesTest {
    private static final int SEEDS = Integer.getInteger("caravan.seeds", 12);
    private static final int STEPS = 300;
    private static final int MOST_OPEN = 8;
    /** Each of the others may go first, with a few rounds to drain and to place, and its own time to answer. */
    private static final int LONGEST_WAIT_STEPS = 200;

    private static final class Request {
        NodeId node;
        ModelCard model;
        Hold hold;
        int context;
        int waited;
        int work;
        /** Null while it waits. */
        InstanceId instance;
    }

    private final List<Request> open = new ArrayList<>();
    private final Set<InstanceId> seen = new HashSet<>();
    private LoadingRig rig;
    private Random random;
    private List<ModelCard> models;
    private int answered;
    private int stranded;

    @Test
    void everyRequestIsAnsweredAndNoModelGoesWhileItIsHeld() throws InterruptedException {
        for (int seed = 0; seed < SEEDS; seed++) {
            try {
                play(seed);
            } catch (AssertionError | RuntimeException e) {
                throw new AssertionError("With the seed " + seed, e);
            }
        }
        assertThat(answered).isGreaterThan(30 * SEEDS);
        assertThat(seen).hasSizeGreaterThan(10 * SEEDS);
        assertThat(stranded).isPositive();
    }

    private void play(int seed) throws InterruptedException {
        random = new Random(seed);
        rig = new LoadingRig();
        rig.join("a", 16);
        models = IntStream.of(1, 3, 6, 9, 10)
                .mapToObj(gib -> rig.plane.addModel("m" + gib, gib, 0, 65_536))
                .toList();
        rig.meanwhile = this::mayArrive;
        rig.silent = () -> random.nextInt(25) == 0;
        for (int step = 0; step < STEPS || !open.isEmpty(); step++) {
            rig.millis += 100;
            if (step < STEPS) {
                mayArrive();
                mayChange();
            } else {
                rig.meanwhile = () -> {};
            }
            rig.round();
            advanceAll();
        }
    }

    private void mayArrive() {
        if (open.size() < MOST_OPEN && random.nextInt(3) == 0) {
            Request request = new Request();
            request.node = List.copyOf(rig.nodes.keySet()).get(random.nextInt(rig.nodes.size()));
            request.model = models.get(random.nextInt(models.size()));
            request.context = random.nextInt(6) == 0 ? random.nextInt(60_000) : 0;
            request.work = random.nextInt(8);
            request.hold = rig.ask(
                    request.node.value(),
                    request.model,
                    request.context,
                    random.nextInt(4) == 0 ? Duration.ofMillis(random.nextInt(500)) : null);
            open.add(request);
        }
    }

    private void mayChange() throws InterruptedException {
        NodeId other = new NodeId(random.nextBoolean() ? "b" : "c");
        switch (random.nextInt(30)) {
            case 0 -> rig.changeMaster();
            case 1, 2 -> {
                if (rig.nodes.containsKey(other)) {
                    open.removeIf(request -> request.node.equals(other));
                    rig.lose(other);
                    advanceAll();
                } else {
                    rig.join(other.value(), 4 + random.nextInt(12));
                }
            }
            default -> {}
        }
    }

    /** As {@code Serving} does: a request whose instance has lost its nodes waits again. */
    private void advanceAll() throws InterruptedException {
        for (Request request : List.copyOf(open)) {
            if (!request.hold.await(Duration.ZERO)) {
                assertThat(++request.waited).isLessThan(LONGEST_WAIT_STEPS);
                continue;
            }
            List<Instance> instances = rig.plane.state().instancesOf(request.model.id());
            assertThat(instances).hasSize(1);
            Instance instance = instances.getFirst();
            if (instance.assignments().isEmpty()) {
                stranded++;
                request.instance = null;
                request.hold.renew(request.context);
                continue;
            }
            request.instance = Objects.requireNonNullElse(request.instance, instance.id());
            seen.add(instance.id());
            assertThat(instance.id()).isEqualTo(request.instance);
            assertThat(instance.options().contextLength()).isGreaterThanOrEqualTo(request.context);
            if (request.work-- == 0) {
                request.hold.close();
                open.remove(request);
                answered++;
            }
        }
    }
}
