package dev.caravan.master.placement;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.id.InstanceId;
import dev.caravan.shared.placement.FreeMemory;
import dev.caravan.shared.placement.Preview;
import dev.caravan.shared.size.ByteSizes;
import dev.caravan.shared.state.Assignment;
import dev.caravan.shared.state.ClusterState;
import dev.caravan.shared.state.Instance;
import java.util.ArrayList;
import java.util.List;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/** Which instances must go for a planned one to have its memory. */
final class Eviction {
    private Eviction() {}

    /** The first of the candidates that hold memory on a node where the instance lacks it. */
    static List<InstanceId> victims(ClusterState state, Instance instance, List<InstanceId> candidates) {
        List<InstanceId> victims = new ArrayList<>();
        for (InstanceId next : candidates) {
            FreeMemory before = new FreeMemory(Placement.without(state, victims));
            FreeMemory after = new FreeMemory(Placement.without(
                    state, Stream.concat(victims.stream(), Stream.of(next)).toList()));
            if (missingBytes(after, instance) < missingBytes(before, instance)) {
                victims.add(next);
            }
        }
        return victims;
    }

    /** A refusal for want of memory also names what users have placed, since nothing else will free that. */
    static CaravanException refusal(ClusterState state, Preview.Impossible impossible) {
        String placed = state.instances().values().stream()
                .filter(instance ->
                        !instance.automatic() && !instance.assignments().isEmpty())
                .map(instance -> "%s holds %s"
                        .formatted(
                                instance.model().id(),
                                ByteSizes.format(instance.assignments().stream()
                                        .mapToLong(Assignment::memoryBytes)
                                        .sum())))
                .sorted()
                .collect(Collectors.joining(", "));
        return new CaravanException(
                impossible.failure(),
                impossible.failure() != Failure.DOES_NOT_FIT || placed.isEmpty()
                        ? impossible.reason()
                        : "%s Placed by hand, %s. 'caravan rm MODEL' frees that memory."
                                .formatted(impossible.reason(), placed));
    }

    private static long missingBytes(FreeMemory free, Instance instance) {
        long missing = 0;
        for (Assignment wanted : instance.assignments()) {
            FreeMemory.Room room = free.of(wanted.node());
            missing += Math.max(0, wanted.memoryBytes() - room.layerBytes())
                    + Math.max(0, wanted.cpuExperts().bytes() - room.hostBytes());
            free.take(wanted);
        }
        return missing;
    }
}
