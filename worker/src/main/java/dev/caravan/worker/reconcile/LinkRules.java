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

    private static final Duration IDLE = Duration.ofSeconds(5);

    /** Linking again empties the prefix cache, so a path must be this much faster to be worth it. */
    private static final double WORTH_MOVING = 2;

    private final ClusterState state;
    private final LocalState local;

    private record Driver(Instance instance, RunnerId id, RunnerView view) {}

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

    Stream<Action> dropStaleLinks() {
        return drivers()
                .flatMap(driver -> Optional.ofNullable(driver.view.links())
                        .flatMap(links -> whyStale(driver, links))
                        .map(cause -> new Action.UnlinkRunners(driver.id, cause))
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
        boolean idle = local.isIdle(driver.instance.id(), IDLE);
        return shards.stream()
                .flatMap(from -> shards.stream()
                        .filter(to -> !to.equals(from))
                        .flatMap(to -> whyNot(
                                links.getRunners(to.shard().rank())
                                        .getHostFromRank(from.shard().rank()),
                                paths(from, to),
                                idle)
                                .stream()))
                .findFirst();
    }

    /** When no path is known to work, it is for the master to place the instance elsewhere. */
    private static Optional<String> whyNot(String address, List<NodeTelemetry.Link> working, boolean idle) {
        if (working.isEmpty()) {
            return Optional.empty();
        }
        NodeTelemetry.Link best = working.getFirst();
        Optional<NodeTelemetry.Link> used =
                working.stream().filter(link -> link.address().equals(address)).findFirst();
        if (used.isEmpty()) {
            return Optional.of(
                    "The path to %s no longer works, but that to %s does".formatted(address, best.address()));
        }
        return idle && used.get().typicalSeconds() > WORTH_MOVING * best.typicalSeconds()
                ? Optional.of("The path to %s is faster than that to %s".formatted(best.address(), address))
                : Optional.empty();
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
