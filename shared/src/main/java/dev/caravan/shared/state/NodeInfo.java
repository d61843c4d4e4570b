package dev.caravan.shared.state;

import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.model.Sharding;
import java.util.List;
import java.util.Map;

/**
 * What a node says of itself when it joins.
 *
 * @param addresses every address that its servers listen on
 * @param workerPort its gRPC port for file ranges and link probes
 */
public record NodeInfo(
        NodeId id,
        String name,
        String version,
        List<String> addresses,
        int apiPort,
        int workerPort,
        Hardware hardware) {
    public NodeInfo at(List<String> otherAddresses) {
        return new NodeInfo(id, name, version, List.copyOf(otherAddresses), apiPort, workerPort, hardware);
    }

    /**
     * What the node computes on.
     *
     * @param device what the layers run on, as llama.cpp names it
     * @param usableMemoryBytes what instances may take in all, on that device
     * @param decodeBytesPerSecond measured: weight bytes read each second while generating
     * @param promptBytesPerSecond measured: weight bytes times prompt tokens, each second
     * @param refusedShardings those that failed their proof on this device, and how
     * @param warnings what the user should know of it
     */
    public record Hardware(
            String machineModel,
            String chip,
            String device,
            long usableMemoryBytes,
            double decodeBytesPerSecond,
            double promptBytesPerSecond,
            MemoryPools pools,
            KernelSpeeds kernels,
            Map<Sharding, String> refusedShardings,
            List<String> warnings) {
        /** @deprecated Use the constructor that takes every component. */
        @Deprecated
        public Hardware(
                String machineModel,
                String chip,
                String device,
                long usableMemoryBytes,
                double decodeBytesPerSecond,
                double promptBytesPerSecond) {
            this(
                    machineModel,
                    chip,
                    device,
                    usableMemoryBytes,
                    decodeBytesPerSecond,
                    promptBytesPerSecond,
                    MemoryPools.UNKNOWN,
                    KernelSpeeds.UNKNOWN,
                    Map.of(),
                    List.of());
        }
    }
}
