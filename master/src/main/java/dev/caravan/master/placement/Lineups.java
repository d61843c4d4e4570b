package dev.caravan.master.placement;

import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.model.Sharding;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.List;
import java.util.Map;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/** The orders in which nodes are tried. A placement on so many nodes takes the first so many of one. */
final class Lineups {
    /** Each node with a broken link is left out of one more order, up to this many. */
    private static final int MOST_LEFT_OUT = 8;

    private Lineups() {}

    static List<List<Candidate>> forOneNode(Site site) {
        return orders(site, site.candidates(), true).distinct().toList();
    }

    /** Each holds only nodes that passed the proof of that sharding, and can all reach each other. */
    static List<List<Candidate>> forSplit(Site site, Sharding sharding) {
        List<Candidate> proved = site.candidates().stream()
                .filter(node -> Validation.deviceRefusal(node.info(), sharding).isEmpty())
                .toList();
        Stream<List<Candidate>> withoutOne = proved.stream()
                .filter(node -> brokenLinks(site, node) > 0)
                .limit(MOST_LEFT_OUT)
                .map(out -> proved.stream()
                        .filter(node -> !node.id().equals(out.id()))
                        .toList());
        return Stream.concat(Stream.of(proved), withoutOne)
                .flatMap(nodes -> orders(site, nodes, false))
                .map(order -> connected(site, order))
                .distinct()
                .toList();
    }

    private static Stream<List<Candidate>> orders(Site site, List<Candidate> nodes, boolean whole) {
        Comparator<Candidate> roomiest = Comparator.<Candidate>comparingLong(node -> -room(node, 0, whole))
                .thenComparing(Candidate::id);
        Comparator<Candidate> roomiestWithExperts = Comparator.<Candidate>comparingLong(
                        node -> -room(node, node.hostBytes(), whole))
                .thenComparing(Candidate::id);
        Comparator<Candidate> fastest = Comparator.<Candidate>comparingInt(node -> site.replicasOn(node.id()))
                .thenComparingDouble(node -> -node.promptRate())
                .thenComparing(node -> !node.holdsFile())
                .thenComparing(roomiest);
        // The first node drives, and every node that takes a request must reach it.
        Map<NodeId, Long> broken =
                nodes.stream().collect(Collectors.toMap(Candidate::id, node -> brokenLinks(site, node)));
        Comparator<Candidate> bestConnected = Comparator.comparingLong(node -> broken.getOrDefault(node.id(), 0L));
        return Stream.of(bestConnected.thenComparing(fastest), fastest, roomiestWithExperts, roomiest)
                .map(order -> nodes.stream().sorted(order).toList());
    }

    private static long room(Candidate node, long hostBytes, boolean whole) {
        return Math.min(node.freeBytes() + hostBytes, whole && node.holdsFile() ? Long.MAX_VALUE : node.freeDisk());
    }

    private static long brokenLinks(Site site, Candidate node) {
        return site.candidates().stream()
                .filter(other -> site.areCutOff(node, other))
                .count();
    }

    private static List<Candidate> connected(Site site, List<Candidate> order) {
        List<Candidate> kept = new ArrayList<>();
        for (Candidate node : order) {
            if (kept.stream().noneMatch(other -> site.areCutOff(node, other))) {
                kept.add(node);
            }
        }
        return kept;
    }
}
