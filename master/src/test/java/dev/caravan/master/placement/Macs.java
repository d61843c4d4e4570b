package dev.caravan.master.placement;

import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.placement.PlacementRequest;
import dev.caravan.shared.placement.Preview;
import dev.caravan.shared.state.NodeInfo;
import java.util.Collections;
import java.util.List;
import java.util.stream.IntStream;
import java.util.stream.Stream;

/** Macs on Thunderbolt, each of which gives its GPU three quarters of its memory. */
record Macs(List<Integer> gigabytes) {
    static final List<Macs> CLUSTERS = Stream.concat(
                    Stream.of(128, 256, 512)
                            .flatMap(size ->
                                    IntStream.rangeClosed(2, 8).mapToObj(count -> Collections.nCopies(count, size))),
                    Stream.of(List.of(512, 128), List.of(512, 256, 192, 128, 128)))
            .map(Macs::new)
            .toList();

    List<NodeInfo> nodes() {
        return IntStream.range(0, gigabytes.size())
                .mapToObj(i -> Clusters.node(
                        "mac" + i, gigabytes.get(i) * Clusters.GIB * 3 / 4, gigabytes.get(i) > 128 ? 6 : 4))
                .toList();
    }

    long usableBytes() {
        return gigabytes.stream().mapToLong(size -> size * Clusters.GIB * 3 / 4).sum();
    }

    List<Preview.Possible> placementsOf(ModelCard model) {
        return Placement.previews(
                        Clusters.state(model, nodes()),
                        Clusters.links(nodes(), 0.0002, 2e9),
                        PlacementRequest.of(model),
                        Clusters.ids())
                .stream()
                .filter(Preview.Possible.class::isInstance)
                .map(Preview.Possible.class::cast)
                .toList();
    }
}
