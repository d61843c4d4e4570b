package dev.caravan.master.membership;

import dev.caravan.master.membership.Report.Contact;
import java.net.InetAddress;
import java.util.Collection;
import java.util.Comparator;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.function.Supplier;
import java.util.stream.Stream;
import org.jgroups.util.UUID;

/**
 * The links, and which of them a message takes. Nodes pass messages on for those that cannot reach each other, so that
 * JGroups sees only whole partitions. With a partial one, it would drop a member and merge it back without end.
 */
final class Routes {
    /** Also ends the rumour of a node that is gone, which grows by a hop with each report. */
    static final int MAX_HOPS = 4;

    private final List<Link> links = new CopyOnWriteArrayList<>();
    private final Supplier<List<InetAddress>> preferred;

    Routes(Supplier<List<InetAddress>> preferred) {
        this.preferred = preferred;
    }

    List<Link> links() {
        return links;
    }

    void add(Link link) {
        links.add(link);
    }

    void remove(Link link) {
        links.remove(link);
    }

    /** The best live link to the node; else one to the neighbour nearest to it; else one that may yet wake. */
    Optional<Link> toward(UUID node) {
        return liveLinkTo(node)
                .or(() -> links.stream()
                        .filter(link -> link.isLive() && hops(link, node) < MAX_HOPS)
                        .min(Comparator.<Link>comparingInt(link -> hops(link, node))
                                .thenComparingInt(this::rank)))
                .or(() -> linksTo(node).max(Comparator.comparingLong(Link::heardAt)));
    }

    Optional<Link> liveLinkTo(UUID node) {
        return linksTo(node).filter(Link::isLive).min(Comparator.comparingInt(this::rank));
    }

    /** Every other node that a message can reach now, at its least distance. */
    Collection<Contact> reachable(UUID self) {
        Map<UUID, Contact> nearest = new HashMap<>();
        for (Link link : links) {
            Report report = link.report();
            if (report != null && link.isLive()) {
                Stream.concat(Stream.of(report.self()), report.others().stream())
                        .filter(contact ->
                                contact.hops() < MAX_HOPS && !contact.id().equals(self))
                        .map(Contact::oneFurther)
                        .forEach(contact -> nearest.merge(
                                contact.id(), contact, (one, other) -> one.hops() <= other.hops() ? one : other));
            }
        }
        return nearest.values();
    }

    Stream<Link> linksToStockNodes() {
        return links.stream().filter(link -> link.node() == null);
    }

    private Stream<Link> linksTo(UUID node) {
        return links.stream().filter(link -> node.equals(link.node()));
    }

    private static int hops(Link link, UUID node) {
        Report report = link.report();
        return report == null
                ? MAX_HOPS
                : report.others().stream()
                        .filter(contact -> contact.id().equals(node))
                        .mapToInt(Contact::hops)
                        .min()
                        .orElse(MAX_HOPS);
    }

    /** Measured addresses come first, and then the rest in their node's own order. */
    private int rank(Link link) {
        List<InetAddress> measured = preferred.get();
        InetAddress address = link.endpoint().getAddress();
        if (measured.contains(address)) {
            return measured.indexOf(address);
        }
        Report report = link.report();
        int place = report == null ? -1 : report.self().addresses().indexOf(address);
        return place < 0 ? Integer.MAX_VALUE : measured.size() + place;
    }
}
