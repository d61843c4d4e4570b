package dev.caravan.worker.supervise;

import dev.caravan.proto.runner.Connect;
import dev.caravan.proto.runner.RunnerAddress;
import dev.caravan.proto.telemetry.RunnerProbeGrpc;
import dev.caravan.proto.telemetry.RunnerQuery;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.id.RunnerId;
import dev.caravan.shared.port.Cluster;
import dev.caravan.shared.port.Telemetry;
import dev.caravan.shared.state.Assignment;
import dev.caravan.shared.state.Displacement;
import dev.caravan.shared.state.Endpoint;
import dev.caravan.shared.state.Instance;
import dev.caravan.shared.state.NodeInfo;
import dev.caravan.shared.telemetry.NodeTelemetry;
import dev.caravan.worker.transfer.WorkerChannels;
import io.grpc.StatusRuntimeException;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Works out how the runners of an instance reach each other. */
public final class RunnerAddresses {
    private static final Logger log = LoggerFactory.getLogger(RunnerAddresses.class);
    private static final Duration TIMEOUT = Duration.ofSeconds(5);

    private final Cluster cluster;
    private final Telemetry telemetry;
    private final Supervisor supervisor;
    private final WorkerChannels channels;

    public RunnerAddresses(Cluster cluster, Telemetry telemetry, Supervisor supervisor, WorkerChannels channels) {
        this.cluster = cluster;
        this.telemetry = telemetry;
        this.supervisor = supervisor;
        this.channels = channels;
    }

    /** Every node's latest figures, from which the addresses are chosen. */
    public Map<NodeId, NodeTelemetry> measurements() {
        return telemetry.latest();
    }

    /** Empty unless each runner's own node says that it is alive and has loaded its shard. */
    public Optional<Connect> lookUp(Instance instance) {
        Map<NodeId, NodeInfo> nodes = cluster.state().nodes();
        Map<NodeId, NodeTelemetry> measured = telemetry.latest();
        Connect.Builder connect = Connect.newBuilder();
        for (Assignment target : instance.assignments()) {
            NodeInfo node = nodes.get(target.node());
            int port = node == null ? 0 : portOf(target.runner(), node, Displacement.keyOf(instance.assignments()));
            if (node == null || port == 0) {
                return Optional.empty();
            }
            var address = RunnerAddress.newBuilder()
                    .setRunnerId(target.runner().value())
                    .setPort(port);
            instance.assignments()
                    .forEach(from -> address.addHostFromRank(bestAddress(measured.get(from.node()), node)));
            connect.addRunners(address);
        }
        return Optional.of(connect.build());
    }

    private static String bestAddress(@Nullable NodeTelemetry from, NodeInfo to) {
        List<NodeTelemetry.Link> links = from == null ? List.of() : from.links().getOrDefault(to.id(), List.of());
        return links.isEmpty() ? to.addresses().getFirst() : links.getFirst().address();
    }

    private int portOf(RunnerId runner, NodeInfo node, long placement) {
        if (node.id().equals(cluster.self())) {
            return supervisor.listeningPort(runner);
        }
        try {
            return RunnerProbeGrpc.newBlockingStub(
                            channels.to(new Endpoint(telemetry.addressOf(node.id()), node.workerPort())))
                    .withDeadlineAfter(TIMEOUT)
                    .find(RunnerQuery.newBuilder()
                            .setRunnerId(runner.value())
                            .setPlacement(placement)
                            .build())
                    .getPort();
        } catch (StatusRuntimeException | CaravanException e) {
            log.debug("Node {} did not say where runner {} listens", node.name(), runner, e);
            return 0;
        }
    }
}
