package dev.caravan.master.placement;

import dev.caravan.proto.loading.LoadingWire.Report;
import dev.caravan.proto.loading.LoadingWire.Round;
import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.port.Cluster;
import dev.caravan.shared.size.Durations;
import dev.caravan.shared.state.ClusterState;
import dev.caravan.shared.telemetry.NodeTelemetry;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.CompletionException;
import java.util.function.Function;
import java.util.function.Supplier;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** The master's side of loading on demand: it asks the nodes, and carries out what {@link LoadPlan} makes of their answers. */
final class Loader {
    private static final Logger LOG = LoggerFactory.getLogger(Loader.class);
    private static final Duration AFTER_A_FAULT = Duration.ofMillis(200);

    private final Cluster cluster;
    private final Supplier<Map<NodeId, NodeTelemetry>> telemetry;
    private final Function<Round, List<Report>> nodes;
    private final Supplier<String> newId;

    private Round told = Round.getDefaultInstance();

    /** {@code nodes} tells every node of a round, and gives the reports of those that answer. */
    Loader(
            Cluster cluster,
            Supplier<Map<NodeId, NodeTelemetry>> telemetry,
            Function<Round, List<Report>> nodes,
            Supplier<String> newId) {
        this.cluster = cluster;
        this.telemetry = telemetry;
        this.nodes = nodes;
        this.newId = newId;
    }

    /** Runs one round, and returns how long the next may wait if nothing happens. */
    Duration round() {
        if (!cluster.self().equals(cluster.state().master())) {
            told = Round.getDefaultInstance();
            return Durations.FOR_EVER;
        }
        List<Report> reports = nodes.apply(told);
        ClusterState state = cluster.state();
        // A node that has not answered may hold anything.
        boolean complete = reports.size() >= state.nodes().size();
        LoadPlan.Outcome outcome = LoadPlan.decide(
                state, telemetry.get(), reports, complete ? Set.copyOf(told.getDrainingList()) : Set.of(), newId);
        boolean changed = !outcome.round().equals(told);
        told = outcome.round();
        if (outcome.command() != null) {
            try {
                cluster.submit(outcome.command()).join();
                LOG.info("{}", outcome.event());
                return Duration.ZERO;
            } catch (CompletionException overtaken) {
                LOG.warn("{} failed, and will be decided again: {}", outcome.event(), overtaken.getMessage());
                return AFTER_A_FAULT;
            }
        }
        return !complete ? AFTER_A_FAULT : changed ? Duration.ZERO : outcome.nextExpiry();
    }
}
