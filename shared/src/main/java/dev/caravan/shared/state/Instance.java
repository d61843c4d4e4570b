package dev.caravan.shared.state;

import dev.caravan.shared.id.InstanceId;
import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.model.Shard;
import dev.caravan.shared.model.Sharding;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * One model placed on a set of nodes.
 *
 * @param assignments in rank order; empty while the instance waits for room
 * @param automatic placed by a request for the model, so it may be unloaded when memory is needed
 * @param waitingReason why it has no assignments
 * @param allowedNodes the only nodes that it may ever be on; empty for all
 * @param fileHolders the nodes whose own file it was made from
 */
public record Instance(
        InstanceId id,
        ModelCard model,
        Sharding sharding,
        int minNodes,
        InstanceOptions options,
        List<Assignment> assignments,
        boolean automatic,
        @Nullable String waitingReason,
        Set<NodeId> allowedNodes,
        Set<NodeId> fileHolders,
        Displacement displacement) {
    public Instance(
            InstanceId id,
            ModelCard model,
            Sharding sharding,
            int minNodes,
            InstanceOptions options,
            List<Assignment> assignments,
            boolean automatic,
            @Nullable String waitingReason) {
        this(
                id,
                model,
                sharding,
                minNodes,
                options,
                assignments,
                automatic,
                waitingReason,
                Set.of(),
                Set.of(),
                Displacement.NONE);
    }

    public Instance placedAs(List<Assignment> placement, @Nullable String reason, Displacement how) {
        return new Instance(
                id, model, sharding, minNodes, options, placement, automatic, reason, allowedNodes, fileHolders, how);
    }

    public Instance withFile(ModelCard card, Set<NodeId> holders) {
        return new Instance(
                id,
                card,
                sharding,
                minNodes,
                options,
                assignments,
                automatic,
                waitingReason,
                allowedNodes,
                holders,
                displacement);
    }

    public Instance confinedTo(Set<NodeId> nodes) {
        return new Instance(
                id,
                model,
                sharding,
                minNodes,
                options,
                assignments,
                automatic,
                waitingReason,
                Set.copyOf(nodes),
                fileHolders,
                displacement);
    }

    /** As its model, adapter, draft or projector. */
    public boolean uses(ModelId file) {
        return file.equals(options.lora())
                || Stream.of(model, options.draft(), model.projector())
                        .anyMatch(card -> card != null && card.id().equals(file));
    }

    /** Whether its driver guesses tokens with the model's own prediction layers. */
    public boolean predicts(Shard shard) {
        return model.costs().extras().predicts(options, shard instanceof Shard.Tensor);
    }

    public boolean keepsExpertsOnCpu() {
        return assignments.stream()
                .anyMatch(assignment -> assignment.cpuExperts().layers() > 0);
    }

    public Optional<Assignment> driver() {
        return assignments.stream()
                .filter(assignment -> assignment.shard().isDriver())
                .findFirst();
    }
}
