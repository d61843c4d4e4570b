package dev.caravan.worker.reconcile;

import dev.caravan.proto.runner.Connect;
import dev.caravan.proto.runner.RunnerAddress;
import dev.caravan.shared.id.RunnerId;
import dev.caravan.shared.state.Assignment;
import dev.caravan.shared.state.ClusterState;
import dev.caravan.shared.state.Instance;
import dev.caravan.shared.state.RunnerStatus.Phase;
import dev.caravan.shared.telemetry.NodeTelemetry;
import dev.caravan.worker.supervise.RunnerView;
import java.time.Duration;
import java.util.List;
import java.util.Optional;
import java.util.stream.Stream;

/** The rules by which a driver's node keeps an instance's runners linked, over paths that work and are fast. */
final class LinkRules {
    /** A runner whose link has vanished without a sign would wait for it for minutes. */
    private static final Duration ORPHAN_DEADLINE = Duration.ofSeconds(5);

    /** Measurements are noisy, most of all on the path that is in use, so another must be this much faster. */
    private static final double WORTH_MOVING = 2;

    private final ClusterState state;
    private final LocalState local;

    private record Driver(Instance instance, RunnerId id, RunnerView view) {}

    /** How one rank reaches another: the address that it was given, and the paths that work, the fastest first. */
    private record Hop(int from, int to, String address, List<NodeTelemetry.Link> working) {
        NodeTelemetry.Link best() {
            return working.getFirst();
        }

        Optional<NodeTelemetry.Link> used() {
            return working.stream()
                    .filter(link -> link.address().equals(address))
                    .findFirst();
        }

        boolean isSlow() {
            return used().filter(used -> used.typicalSeconds() > WORTH_MOVING * best().typicalSeconds())
                    .isPresent();
        }
    }

    LinkRules(ClusterState state, LocalState local) {
        this.state = state;
        this.local = local;
    }

    Stream<Action> linkOnceAllListen() {
        return drivers()
                .filter(driver -> driver.view.status().phase() == Phase.CONNECTING && !driver.view.linking())
                .filter(driver -> !driver.instance.assignments().isEmpty()
                        && others(driver).allMatch(phase -> phase == Phase.CONNECTING || isLinked(phase)))
                .map(driver -> new Action.LinkRunners(driver.instance, driver.id));
    }

    Stream<Action> dropOrMoveLinks() {
        return drivers()
                .flatMap(driver -> Optional.ofNullable(driver.view.links())
                        .flatMap(links -> whyStale(driver, links)
                                .<Action>map(cause -> new Action.UnlinkRunners(driver.id, cause))
                                .or(() -> moveToFasterPaths(driver, links)))
                        .stream());
    }

    static boolean isLinked(Phase phase) {
        return phase == Phase.WARMING_UP || phase == Phase.READY;
    }

    private Optional<String> whyStale(Driver driver, Connect links) {
        List<Assignment> shards = driver.instance.assignments();
        if (!links.getRunnersList().stream()
                .map(RunnerAddress::getRunnerId)
                .toList()
                .equals(shards.stream().map(held -> held.runner().value()).toList())) {
            return Optional.of("The instance has lost a runner");
        }
        if (driver.view.status().phase() == Phase.READY
                && !others(driver).allMatch(LinkRules::isLinked)
                && local.settled()
                                .getOrDefault(driver.instance.id(), Duration.ZERO)
                                .compareTo(ORPHAN_DEADLINE)
                        > 0) {
            return Optional.of("Another runner has lost its links");
        }
        return hops(driver, links)
                .filter(hop -> hop.used().isEmpty())
                .findFirst()
                .map(hop -> "The path to %s no longer works, but that to %s does"
                        .formatted(hop.address, hop.best().address()));
    }

    /** A move interrupts nothing, so it does not wait for the instance to be idle. */
    private Optional<Action> moveToFasterPaths(Driver driver, Connect links) {
        List<Hop> slow = hops(driver, links).filter(Hop::isSlow).toList();
        if (slow.isEmpty() || driver.view.status().phase() != Phase.READY) {
            return Optional.empty();
        }
        Connect.Builder better = links.toBuilder();
        slow.forEach(hop -> better.getRunnersBuilder(hop.to)
                .setHostFromRank(hop.from, hop.best().address()));
        return Optional.of(new Action.MoveLinks(
                driver.id,
                better.build(),
                "The path to %s is faster than that to %s"
                        .formatted(slow.getFirst().best().address(), slow.getFirst().address)));
    }

    /** Where no path is known to work there is no hop: it is for the master to place the instance elsewhere. */
    private Stream<Hop> hops(Driver driver, Connect links) {
        List<Assignment> shards = driver.instance.assignments();
        return shards.stream()
                .flatMap(from -> shards.stream().filter(to -> !to.equals(from)).map(to -> {
                    int source = from.shard().rank();
                    int target = to.shard().rank();
                    return new Hop(source, target, links.getRunners(target).getHostFromRank(source), paths(from, to));
                }))
                .filter(hop -> !hop.working.isEmpty());
    }

    private List<NodeTelemetry.Link> paths(Assignment from, Assignment to) {
        NodeTelemetry measured = local.telemetry().get(from.node());
        return measured == null ? List.of() : measured.links().getOrDefault(to.node(), List.of());
    }

    private Stream<Phase> others(Driver driver) {
        return driver.instance.assignments().stream()
                .filter(other -> !other.runner().equals(driver.id))
                .map(other -> state.statusOf(other.runner()).phase());
    }

    private Stream<Driver> drivers() {
        return state.instances().values().stream()
                .flatMap(instance -> Stream.concat(
                                instance.assignments().stream(), instance.displacement().parked().stream())
                        .filter(held -> held.shard().isDriver() && held.node().equals(local.self()))
                        .flatMap(held -> Stream.ofNullable(local.runners().get(held.runner()))
                                .filter(view -> !view.stopping())
                                .map(view -> new Driver(instance, held.runner(), view))));
    }
}
