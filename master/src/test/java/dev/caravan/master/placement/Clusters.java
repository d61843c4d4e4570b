package dev.caravan.master.placement;

import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.model.ModelCosts;
import dev.caravan.shared.model.SplitLimits;
import dev.caravan.shared.state.ClusterState;
import dev.caravan.shared.state.Instance;
import dev.caravan.shared.state.KernelSpeeds;
import dev.caravan.shared.state.KnownModel;
import dev.caravan.shared.state.MemoryPools;
import dev.caravan.shared.state.NodeInfo;
import dev.caravan.shared.telemetry.Achieved;
import dev.caravan.shared.telemetry.NodeTelemetry;
import java.util.Arrays;
import java.util.Collections;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.Supplier;
import java.util.stream.Collectors;
import java.util.stream.IntStream;

/** Made-up models and clusters. */
public final class Clusters {
    public static final long GIB = 1L << 30;

    private Clusters() {}

    public static ModelCard model(int layers, long layerBytes) {
        return model(
                layers,
                layerBytes,
                new SplitLimits.Pipeline(IntStream.range(1, layers).boxed().toList(), List.of(), null));
    }

    public static ModelCard model(int layers, long layerBytes, SplitLimits.Pipeline pipeline) {
        ModelCosts costs = new ModelCosts(
                Collections.nCopies(layers, new ModelCosts.Layer(layerBytes, layerBytes, 2048, 0, 0, 0)),
                layerBytes,
                layerBytes,
                false,
                64,
                28_672,
                Map.of(),
                "",
                ModelCosts.Extras.NONE);
        return new ModelCard(
                new ModelId("model"),
                "f",
                "llama",
                "Q4_K_M",
                (layers + 2) * layerBytes,
                layers,
                8192,
                128_256,
                131_072,
                List.of("text"),
                costs,
                new SplitLimits(pipeline, new SplitLimits.Tensor(64, null)));
    }

    public static NodeInfo node(String name, long memory, double speed) {
        return new NodeInfo(
                new NodeId(name),
                name,
                "1",
                List.of("127.0.0.1"),
                1,
                2,
                new NodeInfo.Hardware(
                        "",
                        "",
                        "CPU",
                        memory,
                        speed * 100e9,
                        speed * 2000e9,
                        MemoryPools.UNKNOWN,
                        KernelSpeeds.UNKNOWN,
                        Map.of(),
                        List.of()));
    }

    public static ClusterState state(ModelCard model, List<NodeInfo> nodes, Instance... instances) {
        return new ClusterState(
                1,
                1,
                null,
                nodes.stream().collect(Collectors.toMap(NodeInfo::id, node -> node)),
                Map.of(model.id(), new KnownModel(model, Set.of(nodes.getFirst().id()), null)),
                Arrays.stream(instances).collect(Collectors.toMap(Instance::id, instance -> instance)),
                Map.of(),
                List.of(),
                Map.of());
    }

    public static Map<NodeId, NodeTelemetry> links(
            List<NodeInfo> nodes, double roundTripSeconds, double bytesPerSecond) {
        Map<NodeId, List<NodeTelemetry.Link>> links = nodes.stream()
                .collect(Collectors.toMap(
                        NodeInfo::id,
                        _ -> List.of(new NodeTelemetry.Link("127.0.0.1", roundTripSeconds, bytesPerSecond))));
        return nodes.stream()
                .collect(Collectors.toMap(
                        NodeInfo::id,
                        _ -> new NodeTelemetry(
                                0, 0, 0, 0, 0, links, List.of(), Map.of(), Map.of(), Achieved.NOTHING, List.of())));
    }

    public static Supplier<String> ids() {
        AtomicInteger next = new AtomicInteger();
        return () -> "id" + next.incrementAndGet();
    }
}
