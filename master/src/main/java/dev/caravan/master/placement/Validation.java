package dev.caravan.master.placement;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.model.Shard;
import dev.caravan.shared.model.Sharding;
import dev.caravan.shared.model.SplitLimits;
import dev.caravan.shared.placement.FreeMemory;
import dev.caravan.shared.split.Architectures;
import dev.caravan.shared.state.Assignment;
import dev.caravan.shared.state.ClusterState;
import dev.caravan.shared.state.Instance;
import dev.caravan.shared.state.InstanceOptions;
import dev.caravan.shared.state.NodeInfo;
import java.util.ArrayList;
import java.util.Collections;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/** Checks an instance that a user may have edited. A cut that the split rules do not allow could answer wrongly. */
final class Validation {
    private static final int MAX_PARALLEL_SEQUENCES = 64;
    private static final int MIN_CONTEXT = 16;

    private Validation() {}

    static @Nullable String splitRefusal(ModelCard model, Sharding sharding, int count) {
        SplitLimits limits = model.splitLimits();
        if (!Architectures.isKnown(model.architecture())) {
            return "%s has the architecture '%s', which needs a newer llama.cpp than this Caravan has."
                    .formatted(model.id(), model.architecture());
        }
        if (sharding == Sharding.PIPELINE && count == 1) {
            return null;
        }
        String refusal = sharding == Sharding.PIPELINE
                ? limits.pipeline().refusal()
                : limits.tensor().refusal();
        int most = sharding == Sharding.PIPELINE
                ? limits.pipeline().cuts().size() + 1
                : limits.tensor().maxRanks();
        String kind = sharding == Sharding.PIPELINE ? "pipeline stages" : "tensor ranks";
        if (refusal != null) {
            return "%s cannot be split into %s: %s"
                    .formatted(model.id(), kind, refusal.endsWith(".") ? refusal : refusal + ".");
        }
        if (count == 1) {
            return "A tensor split needs at least two nodes.";
        }
        return count > most ? "%s can be split into at most %d %s.".formatted(model.id(), most, kind) : null;
    }

    static Sharding shardingOf(Shard shard) {
        return shard instanceof Shard.Tensor ? Sharding.TENSOR : Sharding.PIPELINE;
    }

    static Optional<String> deviceRefusal(NodeInfo node, Sharding sharding) {
        return Optional.ofNullable(node.hardware().refusedShardings().get(sharding))
                .map(reason -> node.name() + ": " + reason);
    }

    static boolean areShardsOf(ModelCard model, List<Shard> shards) {
        try {
            checkShards(model, shards);
            return true;
        } catch (CaravanException refused) {
            return false;
        }
    }

    static void checkOptions(InstanceOptions options) {
        require(options.contextLength() >= MIN_CONTEXT, "The context length must be at least %d.", MIN_CONTEXT);
        require(
                options.parallelSequences() >= 1 && options.parallelSequences() <= MAX_PARALLEL_SEQUENCES,
                "Parallel sequences must be from 1 to %d.",
                MAX_PARALLEL_SEQUENCES);
        require(
                options.draft() == null || options.speculation(),
                "A draft model is of no use with speculation turned off.");
    }

    static void checkAdapter(InstanceOptions options, Sharding sharding) {
        require(
                options.lora() == null || sharding == Sharding.PIPELINE,
                "A LoRA adapter works on a whole model or a pipeline, not on a tensor split.");
    }

    static void checkShards(ModelCard model, List<Shard> shards) {
        require(!shards.isEmpty(), "The instance has no shards.");
        String refusal = splitRefusal(model, shardingOf(shards.getFirst()), shards.size());
        require(refusal == null, "%s", refusal);
        int nextLayer = 0;
        for (int rank = 0; rank < shards.size(); rank++) {
            Shard shard = shards.get(rank);
            require(
                    shard.rank() == rank && shard.worldSize() == shards.size(),
                    "The shards must have the ranks 0 to %d, and a worldSize of %d.",
                    shards.size() - 1,
                    shards.size());
            require(
                    (shard instanceof Shard.Tensor) == (shards.getFirst() instanceof Shard.Tensor),
                    "Pipeline and tensor shards cannot be mixed.");
            switch (shard) {
                case Shard.Tensor tensor ->
                    require(
                            tensor.weights().equals(((Shard.Tensor) shards.getFirst()).weights())
                                    && Collections.min(tensor.weights()) > 0,
                            "Every rank must list the same positive weights.");
                case Shard.Pipeline stage -> {
                    checkStage(model, stage, nextLayer);
                    nextLayer = stage.endLayer();
                }
            }
        }
    }

    static void checkNodes(ClusterState state, Instance instance) {
        Map<NodeId, NodeInfo> nodes = new HashMap<>(state.nodes());
        for (Assignment assignment : instance.assignments()) {
            NodeInfo node = nodes.remove(assignment.node());
            if (node == null) {
                throw new CaravanException(
                        Failure.INVALID_REQUEST,
                        "Node %s is not in the cluster, or was given two shards.".formatted(assignment.node()));
            }
            require(
                    instance.allowedNodes().isEmpty() || instance.allowedNodes().contains(node.id()),
                    "%s is not among the instance's nodeIds.",
                    node.name());
            deviceRefusal(node, shardingOf(assignment.shard()))
                    .ifPresent(reason -> require(instance.assignments().size() == 1, "%s", reason));
        }
    }

    static void checkMemory(ClusterState state, Instance instance) {
        FreeMemory free = new FreeMemory(state);
        MemoryModel memory = MemoryModel.of(instance);
        List<String> needs = new ArrayList<>();
        boolean fits = true;
        for (Assignment assignment : instance.assignments()) {
            String name =
                    Objects.requireNonNull(state.nodes().get(assignment.node())).name();
            FreeMemory.Room room = free.of(assignment.node());
            long experts = assignment.cpuExperts().bytes();
            long bytes = Math.max(assignment.memoryBytes(), memory.bytesFor(assignment.shard()) - experts);
            fits &= bytes <= room.layerBytes() && experts <= room.hostBytes();
            needs.add(Shortfall.ofMemory(name, bytes, room.layerBytes()));
            if (experts > 0) {
                needs.add(Shortfall.ofMemory("for experts, " + name, experts, room.hostBytes()));
            }
            free.take(assignment.node(), bytes, experts);
        }
        if (!fits) {
            throw new CaravanException(
                    Failure.DOES_NOT_FIT,
                    "%s does not fit: %s.".formatted(instance.model().id(), String.join("; ", needs)));
        }
    }

    private static void checkStage(ModelCard model, Shard.Pipeline stage, int expectedStart) {
        SplitLimits.Pipeline limits = model.splitLimits().pipeline();
        int length = stage.endLayer() - stage.startLayer();
        require(
                stage.startLayer() == expectedStart && length > 0,
                "Stage %d must start at layer %d and hold at least one.",
                stage.rank(),
                expectedStart);
        require(
                !stage.isDriver() || stage.endLayer() == model.layerCount(),
                "The last stage must end at layer %d.",
                model.layerCount());
        require(
                stage.isDriver() || limits.cuts().contains(stage.endLayer()),
                "%s cannot be cut at layer %d, only at %s.",
                model.id(),
                stage.endLayer(),
                limits.cuts());
        require(
                stage.worldSize() == 1 || !limits.forbiddenStageLengths().contains(length),
                "llama.cpp would take a stage of %d layers for another model. Move a cut.",
                length);
    }

    @SuppressWarnings("AnnotateFormatMethod") // The annotation is not on the class path.
    private static void require(boolean condition, String message, @Nullable Object... details) {
        if (!condition) {
            throw new CaravanException(Failure.INVALID_REQUEST, message.formatted(details));
        }
    }
}
