package dev.caravan.worker.supervise;

import dev.caravan.proto.telemetry.RunnerPort;
import dev.caravan.proto.telemetry.RunnerProbeGrpc;
import dev.caravan.proto.telemetry.RunnerQuery;
import dev.caravan.shared.id.RunnerId;
import dev.caravan.shared.port.Cluster;
import dev.caravan.shared.state.Displacement;
import io.grpc.stub.StreamObserver;
import org.jspecify.annotations.Nullable;

/** Tells a driver's node where a runner listens right now. The cluster's state can lag behind a restart. */
public final class RunnerProbeService extends RunnerProbeGrpc.RunnerProbeImplBase {
    private final Supervisor supervisor;
    private volatile @Nullable Cluster cluster;

    public RunnerProbeService(Supervisor supervisor) {
        this.supervisor = supervisor;
    }

    /**
     * From now on it answers only for the placements in this node's state. A driver that slept through its own
     * replacement would otherwise wake and take its old stages from the new one.
     */
    public void follow(Cluster joined) {
        cluster = joined;
    }

    @Override
    public void find(RunnerQuery query, StreamObserver<RunnerPort> response) {
        Cluster joined = cluster;
        boolean current = joined == null
                || joined.state().instances().values().stream()
                        .anyMatch(instance -> Displacement.keyOf(instance.assignments()) == query.getPlacement());
        int port = current ? supervisor.listeningPort(new RunnerId(query.getRunnerId())) : 0;
        response.onNext(RunnerPort.newBuilder().setPort(port).build());
        response.onCompleted();
    }
}
