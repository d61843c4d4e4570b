package dev.caravan.shared.state;

import dev.caravan.shared.id.InstanceId;
import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.id.RunnerId;
import dev.caravan.shared.model.ModelCard;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/**
 * The replicated state: what the events up to {@code index} add up to.
 *
 * @param nodes the live members
 */
public record ClusterState(
        long epoch,
        long index,
        @Nullable NodeId master,
        Map<NodeId, NodeInfo> nodes,
        Map<ModelId, KnownModel> models,
        Map<InstanceId, Instance> instances,
        Map<RunnerId, RunnerStatus> runners,
        List<Download> downloads,
        Map<ModelId, ModelSettings> modelSettings) {
    public static final ClusterState EMPTY =
            new ClusterState(0, 0, null, Map.of(), Map.of(), Map.of(), Map.of(), List.of(), Map.of());

    public RunnerStatus statusOf(RunnerId runner) {
        return runners.getOrDefault(runner, RunnerStatus.IDLE);
    }

    /** The draft model that a model's settings name, if the cluster has it now. */
    public Optional<ModelCard> draftOf(ModelId model) {
        return Optional.ofNullable(
                        modelSettings.getOrDefault(model, ModelSettings.NONE).draft())
                .map(models::get)
                .map(KnownModel::card);
    }

    public boolean isReady(Instance instance) {
        return !instance.assignments().isEmpty()
                && instance.assignments().stream()
                        .allMatch(assignment -> statusOf(assignment.runner()).phase() == RunnerStatus.Phase.READY);
    }
}
