package dev.caravan.worker.store;

import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.port.Cluster;
import dev.caravan.shared.port.Telemetry;
import dev.caravan.shared.state.Endpoint;
import dev.caravan.shared.state.KnownModel;
import dev.caravan.shared.state.KnownModel.HubSource;
import dev.caravan.shared.state.NodeInfo;
import dev.caravan.shared.telemetry.NodeTelemetry;
import dev.caravan.worker.transfer.PeerSource;
import dev.caravan.worker.transfer.WorkerChannels;
import java.util.Comparator;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.function.Function;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/** The origins that the cluster's state and measurements show. */
public final class ClusterOrigins implements Origins {
    private final Cluster cluster;
    private final Telemetry telemetry;
    private final WorkerChannels channels;

    public ClusterOrigins(Cluster cluster, Telemetry telemetry, WorkerChannels channels) {
        this.cluster = cluster;
        this.telemetry = telemetry;
        this.channels = channels;
    }

    @Override
    public Map<NodeId, PeerSource> peers(String fingerprint) {
        Set<NodeId> holders =
                known(fingerprint).flatMap(model -> model.holders().stream()).collect(Collectors.toSet());
        NodeTelemetry own = telemetry.latest().get(cluster.self());
        Function<NodeInfo, Optional<NodeTelemetry.Link>> link = node -> Optional.ofNullable(own)
                .flatMap(figures -> figures.links().getOrDefault(node.id(), List.of()).stream()
                        .findFirst());
        Map<NodeId, PeerSource> peers = new LinkedHashMap<>();
        cluster.state().nodes().values().stream()
                .filter(node -> !node.id().equals(cluster.self()))
                .sorted(Comparator.comparing((NodeInfo node) -> !holders.contains(node.id()))
                        .thenComparingDouble(node -> -link.apply(node)
                                .map(NodeTelemetry.Link::bytesPerSecond)
                                .orElse(0.0)))
                .forEach(node -> {
                    String address = link.apply(node)
                            .map(NodeTelemetry.Link::address)
                            .orElse(node.addresses().getFirst());
                    peers.put(
                            node.id(),
                            new PeerSource(
                                    node.name(), channels.to(new Endpoint(address, node.workerPort())), fingerprint));
                });
        return peers;
    }

    @Override
    public Optional<HubSource> hub(String fingerprint) {
        return known(fingerprint)
                .flatMap(model -> Stream.ofNullable(model.hub()))
                .findFirst();
    }

    @Override
    public Optional<ModelCard> current(ModelId model) {
        return Optional.ofNullable(cluster.state().models().get(model)).map(KnownModel::card);
    }

    private Stream<KnownModel> known(String fingerprint) {
        return cluster.state().models().values().stream()
                .filter(model -> model.card().fingerprint().equals(fingerprint));
    }
}
