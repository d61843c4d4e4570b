package dev.caravan.master.replication;

import static org.assertj.core.api.Assertions.assertThat;

import dev.caravan.shared.state.ClusterState;
import java.util.stream.IntStream;
import java.util.stream.LongStream;

/** Seeded histories of crashes, partitions, one-way cuts, freezes, returns, delays, lost messages and wrong clocks. */
public final class Histories {
    private static final int STEPS = 25;
    private static final long LONGER_THAN_ANY_BACK_OFF = 3_600_000;

    private Histories() {}

    /** The long run. It takes how many histories to try. */
    public static void main(String[] arguments) {
        int count = Integer.parseInt(arguments[0]);
        long spared =
                LongStream.range(0, count).parallel().map(Histories::check).sum();
        System.out.printf(
                "%,d histories held; %,d instances came through theirs with no restart allowed%n", count, spared);
    }

    /** Returns how many instances were there at the end whose nodes never lost each other. */
    static long check(long seed) {
        try {
            World world = new World(seed);
            world.regroup(1);
            world.settle(2, 10_000);
            for (int step = 0; step < STEPS; step++) {
                act(world, world.machines.get(world.random.nextInt(world.machines.size())));
                IntStream.range(0, world.random.nextInt(30)).forEach(_ -> world.deliver(0.03));
            }
            world.heal();
            world.settle(3, 10_000);
            world.settle(2, LONGER_THAN_ANY_BACK_OFF);
            checkEnd(world);
            return world.undisturbed.keySet().stream()
                    .filter(world.created::contains)
                    .count();
        } catch (AssertionError | RuntimeException e) {
            throw new AssertionError("The history of seed " + seed + " broke a promise", e);
        }
    }

    private static void act(World world, Machine machine) {
        if (!machine.isAwake()) {
            if (machine.replica == null) {
                machine.boot();
            }
            machine.frozen = false;
            world.announce();
            return;
        }
        switch (world.random.nextInt(14)) {
            case 0, 1, 2 -> machine.create();
            case 3 -> machine.delete();
            case 4 -> {
                machine.crash();
                world.announce();
            }
            case 5 -> world.regroup(1 + world.random.nextInt(3));
            case 6 -> {
                machine.frozen = true;
                world.announce();
            }
            case 7 -> world.cutOneWay(machine);
            case 8 -> {
                world.oneWayCuts.clear();
                world.regroup(1);
            }
            case 9 -> world.settle(1, 25_000);
            default -> {
                world.time += 1000;
                machine.tick();
            }
        }
    }

    private static void checkEnd(World world) {
        ClusterState state = world.machines.getFirst().state;
        assertThat(world.machines)
                .as("all converge")
                .allMatch(machine ->
                        machine.state.equals(state) && machine.disk.state().equals(state));
        assertThat(state.nodes()).hasSameSizeAs(world.machines).containsKey(state.master());
        assertThat(world.deleted).as("deleted instances stay deleted").noneMatch(state.instances()::containsKey);
        assertThat(world.created)
                .as("acknowledged instances stay")
                .allMatch(id ->
                        world.askedToDelete.contains(id) || state.instances().containsKey(id));
        assertThat(state.instances().values())
                .as("every instance is back as it was asked for")
                .allMatch(instance -> instance.assignments().size() == instance.minNodes()
                        && instance.displacement().home().isEmpty());
    }
}
