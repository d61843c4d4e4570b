package dev.caravan.master.replication;

import static org.assertj.core.api.Assertions.assertThat;

import dev.caravan.master.placement.Clusters;
import dev.caravan.proto.cluster.Wire;
import dev.caravan.shared.id.InstanceId;
import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.state.Assignment;
import dev.caravan.shared.state.Instance;
import java.util.ArrayList;
import java.util.Collections;
import java.util.Comparator;
import java.util.Deque;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.Set;
import java.util.TreeMap;
import java.util.stream.IntStream;

/** Machines that run the real replication code, and the network and membership between them. */
final class World {
    static final ModelCard MODEL = Clusters.model(4, 1 << 20);

    final Random random;
    final List<Machine> machines = new ArrayList<>();
    final Map<List<String>, Deque<Wire.Message>> wires = new TreeMap<>(
            Comparator.<List<String>, String>comparing(List::getFirst).thenComparing(List::getLast));
    final Set<List<Machine>> oneWayCuts = new HashSet<>();
    final Set<InstanceId> created = new HashSet<>();
    final Set<InstanceId> deleted = new HashSet<>();
    final Set<InstanceId> askedToDelete = new HashSet<>();

    /** Instances whose nodes have not lost each other, as they were placed. */
    final Map<InstanceId, Instance> undisturbed = new HashMap<>();

    long time;
    int ids;

    World(long seed) {
        this(new Random(seed), 0);
    }

    /** With a count of 0, from two to five machines. */
    World(Random random, int count) {
        this.random = random;
        IntStream.range(0, count > 0 ? count : 2 + random.nextInt(4))
                .forEach(i -> machines.add(new Machine(this, "n" + i)));
    }

    void regroup(int sides) {
        machines.forEach(machine -> machine.side = random.nextInt(sides));
        announce();
    }

    /** Members learn of a view at different moments, and a frozen one is left out and learns nothing. */
    void announce() {
        for (int side = 0; side < 3; side++) {
            int wanted = side;
            announce(machines.stream()
                    .filter(machine -> machine.isAwake() && machine.side == wanted)
                    .toList());
        }
    }

    /** One that is no longer heard may be dropped by the others, and go on believing in the view it had. */
    void cutOneWay(Machine silenced) {
        List<Machine> others = machines.stream()
                .filter(other -> !other.equals(silenced) && other.isAwake() && other.side == silenced.side)
                .toList();
        others.stream().filter(_ -> random.nextInt(4) > 0).forEach(other -> oneWayCuts.add(List.of(silenced, other)));
        if (random.nextBoolean()) {
            announce(others);
        }
    }

    void heal() {
        oneWayCuts.clear();
        machines.stream().filter(machine -> machine.replica == null).forEach(Machine::boot);
        machines.forEach(machine -> machine.frozen = false);
        regroup(1);
    }

    /** Called when a machine crashes, with no members, or takes a view. */
    void noteCompany(Machine machine, Set<NodeId> members) {
        undisturbed.values().removeIf(instance -> {
            List<NodeId> nodes =
                    instance.assignments().stream().map(Assignment::node).toList();
            return nodes.contains(machine.node.id()) && !members.containsAll(nodes);
        });
    }

    boolean deliver(double loss) {
        List<Runnable> possible = new ArrayList<>();
        machines.stream()
                .filter(machine -> machine.isAwake() && machine.nextView != null)
                .forEach(machine -> possible.add(machine::takeView));
        wires.values().removeIf(Deque::isEmpty);
        wires.forEach((ends, queue) -> {
            Machine from = byMember(ends.getFirst());
            Machine to = byMember(ends.getLast());
            // What is sent to a frozen machine waits in its kernel.
            if (to == null || !to.frozen) {
                possible.add(() -> {
                    Wire.Message message = queue.removeFirst();
                    if (to != null
                            && to.replica != null
                            && (from == null || (from.side == to.side && !oneWayCuts.contains(List.of(from, to))))
                            && random.nextDouble() >= loss) {
                        to.replica.onMessage(ends.getFirst(), message);
                    }
                });
            }
        });
        if (!possible.isEmpty()) {
            possible.get(random.nextInt(possible.size())).run();
        }
        return !possible.isEmpty();
    }

    void settle(int rounds, long millisEach) {
        for (int round = 0; round < rounds; round++) {
            time += millisEach;
            machines.stream().filter(Machine::isAwake).forEach(Machine::tick);
            for (int step = 0; deliver(0); step++) {
                assertThat(step).isLessThan(10_000);
            }
        }
    }

    Machine byMember(String member) {
        for (Machine machine : machines) {
            if (machine.member.equals(member)) {
                return machine;
            }
        }
        return null;
    }

    private void announce(List<Machine> group) {
        List<Machine> members = new ArrayList<>(group);
        Collections.shuffle(members, random);
        View view = new View(
                "v" + ids++, members.stream().map(machine -> machine.member).toList());
        members.forEach(machine -> machine.nextView = view);
    }
}
