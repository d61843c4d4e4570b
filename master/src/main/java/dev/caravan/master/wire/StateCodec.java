package dev.caravan.master.wire;

import dev.caravan.proto.cluster.Wire;
import dev.caravan.shared.id.InstanceId;
import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.id.RunnerId;
import dev.caravan.shared.model.KvCacheType;
import dev.caravan.shared.model.Shard;
import dev.caravan.shared.model.Sharding;
import dev.caravan.shared.state.Assignment;
import dev.caravan.shared.state.CpuExperts;
import dev.caravan.shared.state.Displacement;
import dev.caravan.shared.state.Download;
import dev.caravan.shared.state.Instance;
import dev.caravan.shared.state.InstanceOptions;
import dev.caravan.shared.state.LoadSettings;
import dev.caravan.shared.state.ModelSettings;
import dev.caravan.shared.state.NodeInfo;
import dev.caravan.shared.state.RunnerStatus;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.stream.Collectors;

/** The state's records to and from their protobuf form. */
public final class StateCodec {
    private StateCodec() {}

    public static Wire.Node encode(NodeInfo node) {
        return NodeCodec.encode(node);
    }

    static Wire.Instance encode(Instance instance) {
        InstanceOptions options = instance.options();
        Wire.Instance.Builder wire = Wire.Instance.newBuilder()
                .setId(instance.id().value())
                .setModel(ModelCodec.encode(instance.model()))
                .setTensor(instance.sharding() == Sharding.TENSOR)
                .setMinNodes(instance.minNodes())
                .setAutomatic(instance.automatic())
                .setContextLength(options.contextLength())
                .setParallelSequences(options.parallelSequences())
                .setKvCacheType(options.kvCacheType().name())
                .setSpeculation(options.speculation())
                .addAllAssignments(encodeAll(instance.assignments()))
                .addAllAllowedNodes(names(instance.allowedNodes()))
                .addAllFileHolders(names(instance.fileHolders()))
                .addAllHome(encodeAll(instance.displacement().home()))
                .addAllParked(encodeAll(instance.displacement().parked()))
                .addAllEarlier(instance.displacement().earlier());
        Optional.ofNullable(options.lora()).map(ModelId::value).ifPresent(wire::setLora);
        Optional.ofNullable(options.chatTemplate()).ifPresent(wire::setChatTemplate);
        Optional.ofNullable(options.draft()).map(ModelCodec::encode).ifPresent(wire::setDraft);
        Optional.ofNullable(instance.waitingReason()).ifPresent(wire::setWaitingReason);
        return wire.build();
    }

    static Wire.Shard encode(Shard shard) {
        Wire.Shard.Builder wire = Wire.Shard.newBuilder().setRank(shard.rank()).setWorldSize(shard.worldSize());
        return (switch (shard) {
                    case Shard.Pipeline stage ->
                        wire.setStartLayer(stage.startLayer()).setEndLayer(stage.endLayer());
                    case Shard.Tensor rank -> wire.addAllTensorWeights(rank.weights());
                })
                .build();
    }

    static Wire.Runner encode(RunnerId runner, RunnerStatus status) {
        Wire.Runner.Builder wire = Wire.Runner.newBuilder()
                .setId(runner.value())
                .setPhase(status.phase().name())
                .setPort(status.port())
                .setLinkLost(status.linkLost());
        return (status.error() == null ? wire : wire.setError(status.error())).build();
    }

    static Wire.Download encode(Download download) {
        Wire.Download.Builder wire = Wire.Download.newBuilder()
                .setNode(download.node().value())
                .setModel(download.model().value())
                .setShard(encode(download.shard()))
                .setPhase(download.phase().name());
        return (download.error() == null ? wire : wire.setError(download.error())).build();
    }

    static Wire.Settings encode(ModelId model, ModelSettings settings) {
        Wire.Settings.Builder wire = Wire.Settings.newBuilder()
                .setModel(model.value())
                .addAllAliases(settings.aliases())
                .putAllSamplingDefaults(settings.samplingDefaults());
        if (!settings.loading().equals(LoadSettings.DEFAULT)) {
            wire.setLoading(LoadingCodec.encode(settings.loading()));
        }
        Optional.ofNullable(settings.fallback()).map(UpstreamCodec::encode).ifPresent(wire::setFallback);
        Optional.ofNullable(settings.upstream()).map(UpstreamCodec::encode).ifPresent(wire::setUpstream);
        Optional.ofNullable(settings.draft()).map(ModelId::value).ifPresent(wire::setDraft);
        return wire.build();
    }

    public static NodeInfo decode(Wire.Node wire) {
        return NodeCodec.decode(wire);
    }

    static Instance decode(Wire.Instance wire) {
        InstanceOptions options = new InstanceOptions(
                wire.getContextLength(),
                wire.getParallelSequences(),
                KvCacheType.valueOf(wire.getKvCacheType()),
                wire.getSpeculation(),
                wire.hasLora() ? new ModelId(wire.getLora()) : null,
                wire.hasChatTemplate() ? wire.getChatTemplate() : null,
                wire.hasDraft() ? ModelCodec.decode(wire.getDraft()) : null);

        return new Instance(
                new InstanceId(wire.getId()),
                ModelCodec.decode(wire.getModel()),
                wire.getTensor() ? Sharding.TENSOR : Sharding.PIPELINE,
                wire.getMinNodes(),
                options,
                decodeAll(wire.getAssignmentsList()),
                wire.getAutomatic(),
                wire.hasWaitingReason() ? wire.getWaitingReason() : null,
                nodes(wire.getAllowedNodesList()),
                nodes(wire.getFileHoldersList()),
                new Displacement(
                        decodeAll(wire.getHomeList()),
                        decodeAll(wire.getParkedList()),
                        List.copyOf(wire.getEarlierList())));
    }

    static Shard decode(Wire.Shard wire) {
        return wire.getTensorWeightsCount() > 0
                ? new Shard.Tensor(wire.getRank(), List.copyOf(wire.getTensorWeightsList()))
                : new Shard.Pipeline(wire.getRank(), wire.getWorldSize(), wire.getStartLayer(), wire.getEndLayer());
    }

    static RunnerStatus decode(Wire.Runner wire) {
        return new RunnerStatus(
                RunnerStatus.Phase.valueOf(wire.getPhase()),
                wire.getPort(),
                wire.hasError() ? wire.getError() : null,
                wire.getLinkLost());
    }

    static Download decode(Wire.Download wire) {
        return new Download(
                new NodeId(wire.getNode()),
                new ModelId(wire.getModel()),
                decode(wire.getShard()),
                Download.Phase.valueOf(wire.getPhase()),
                wire.hasError() ? wire.getError() : null);
    }

    static ModelSettings decode(Wire.Settings wire) {
        return new ModelSettings(
                List.copyOf(wire.getAliasesList()),
                Map.copyOf(wire.getSamplingDefaultsMap()),
                wire.hasDraft() ? new ModelId(wire.getDraft()) : null,
                wire.hasLoading() ? LoadingCodec.decode(wire.getLoading()) : LoadSettings.DEFAULT,
                wire.hasFallback() ? UpstreamCodec.decode(wire.getFallback()) : null,
                wire.hasUpstream() ? UpstreamCodec.decode(wire.getUpstream()) : null);
    }

    private static List<Wire.Instance.Assignment> encodeAll(List<Assignment> assignments) {
        return assignments.stream()
                .map(held -> Wire.Instance.Assignment.newBuilder()
                        .setRunner(held.runner().value())
                        .setNode(held.node().value())
                        .setShard(encode(held.shard()))
                        .setMemoryBytes(held.memoryBytes())
                        .setCpuExpertLayers(held.cpuExperts().layers())
                        .setCpuExpertBytes(held.cpuExperts().bytes())
                        .build())
                .toList();
    }

    private static List<Assignment> decodeAll(List<Wire.Instance.Assignment> wire) {
        return wire.stream()
                .map(held -> new Assignment(
                        new RunnerId(held.getRunner()),
                        new NodeId(held.getNode()),
                        decode(held.getShard()),
                        held.getMemoryBytes(),
                        new CpuExperts(held.getCpuExpertLayers(), held.getCpuExpertBytes())))
                .toList();
    }

    private static List<String> names(Set<NodeId> nodes) {
        return nodes.stream().map(NodeId::value).sorted().toList();
    }

    private static Set<NodeId> nodes(List<String> names) {
        return names.stream().map(NodeId::new).collect(Collectors.toUnmodifiableSet());
    }
}
