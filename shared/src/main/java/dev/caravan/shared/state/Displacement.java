package dev.caravan.shared.state;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.util.List;
import java.util.UUID;
import java.util.stream.Collectors;

/**
 * How an instance came to be where it is.
 *
 * @param home the placement that was asked for, while it is somewhere else
 * @param parked its last placement, while it waits: those runners that are left keep their weights
 * @param earlier the {@link #keyOf keys} of its last placements before this one, by which a merge tells which side moved
 */
public record Displacement(List<Assignment> home, List<Assignment> parked, List<Long> earlier) {
    public static final Displacement NONE = new Displacement(List.of(), List.of(), List.of());

    /** The same on every node, and different for placements with different runners. */
    public static long keyOf(List<Assignment> placement) {
        return UUID.nameUUIDFromBytes(placement.stream()
                        .map(held -> held.runner().value())
                        .collect(Collectors.joining(" "))
                        .getBytes(UTF_8))
                .getMostSignificantBits();
    }
}
