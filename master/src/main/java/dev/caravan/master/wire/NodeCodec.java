package dev.caravan.master.wire;

import dev.caravan.proto.cluster.Wire;
import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.model.Sharding;
import dev.caravan.shared.state.KernelSpeeds;
import dev.caravan.shared.state.MemoryPools;
import dev.caravan.shared.state.NodeInfo;
import java.util.List;
import java.util.Map;
import java.util.stream.Collectors;

/** Nodes to and from their protobuf form. */
final class NodeCodec {
    private NodeCodec() {}

    static Wire.Node encode(NodeInfo node) {
        NodeInfo.Hardware hardware = node.hardware();
        KernelSpeeds kernels = hardware.kernels();
        Wire.Node.Builder wire = Wire.Node.newBuilder()
                .setId(node.id().value())
                .setName(node.name())
                .setVersion(node.version())
                .addAllAddresses(node.addresses())
                .setApiPort(node.apiPort())
                .setWorkerPort(node.workerPort())
                .setMachineModel(hardware.machineModel())
                .setChip(hardware.chip())
                .setDevice(hardware.device())
                .setUsableMemoryBytes(hardware.usableMemoryBytes())
                .setDecodeBytesPerSecond(hardware.decodeBytesPerSecond())
                .setPromptBytesPerSecond(hardware.promptBytesPerSecond())
                .setLayerPool(hardware.pools().layers().name())
                .setLayerPoolSize(hardware.pools().layers().bytes())
                .setHostPool(hardware.pools().host().name())
                .setHostPoolSize(hardware.pools().host().bytes())
                .setStopSeconds(kernels.stopSeconds())
                .setEfficientRows(kernels.efficientRows())
                .setHostBytesPerSecond(kernels.hostBytesPerSecond())
                .addAllWarnings(hardware.warnings());
        kernels.costs()
                .forEach((type, cost) -> wire.putCosts(
                        type,
                        Wire.Node.Cost.newBuilder()
                                .setDecode(cost.decode())
                                .setPrompt(cost.prompt())
                                .build()));
        hardware.refusedShardings().forEach((sharding, reason) -> wire.putRefusedShardings(sharding.name(), reason));
        return wire.build();
    }

    static NodeInfo decode(Wire.Node wire) {
        return new NodeInfo(
                new NodeId(wire.getId()),
                wire.getName(),
                wire.getVersion(),
                List.copyOf(wire.getAddressesList()),
                wire.getApiPort(),
                wire.getWorkerPort(),
                new NodeInfo.Hardware(
                        wire.getMachineModel(),
                        wire.getChip(),
                        wire.getDevice(),
                        wire.getUsableMemoryBytes(),
                        wire.getDecodeBytesPerSecond(),
                        wire.getPromptBytesPerSecond(),
                        new MemoryPools(
                                new MemoryPools.Pool(wire.getLayerPool(), wire.getLayerPoolSize()),
                                new MemoryPools.Pool(wire.getHostPool(), wire.getHostPoolSize())),
                        kernels(wire),
                        wire.getRefusedShardingsMap().entrySet().stream()
                                .collect(Collectors.toUnmodifiableMap(
                                        refused -> Sharding.valueOf(refused.getKey()), Map.Entry::getValue)),
                        List.copyOf(wire.getWarningsList())));
    }

    private static KernelSpeeds kernels(Wire.Node wire) {
        return new KernelSpeeds(
                wire.getCostsMap().entrySet().stream()
                        .collect(Collectors.toUnmodifiableMap(
                                Map.Entry::getKey,
                                cost -> new KernelSpeeds.Cost(
                                        cost.getValue().getDecode(),
                                        cost.getValue().getPrompt()))),
                wire.getStopSeconds(),
                wire.getEfficientRows(),
                wire.getHostBytesPerSecond());
    }
}
