package dev.caravan.shared.state;

import dev.caravan.shared.id.InstanceId;
import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.id.RunnerId;
import dev.caravan.shared.model.ModelCard;
import java.util.Comparator;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.TreeMap;
import java.util.stream.Stream;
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

    public ModelSettings settingsOf(ModelId model) {
        return modelSettings.getOrDefault(model, ModelSettings.NONE);
    }

    /** In the order of their ids. */
    public List<Instance> instancesOf(ModelId model) {
        return instances.values().stream()
                .filter(instance -> instance.model().id().equals(model))
                .sorted(Comparator.comparing(Instance::id))
                .toList();
    }

    public boolean isReady(Instance instance) {
        return !instance.assignments().isEmpty()
                && instance.assignments().stream()
                        .allMatch(assignment -> statusOf(assignment.runner()).phase() == RunnerStatus.Phase.READY);
    }

    /** The upstreams in force, by name. A model of the cluster hides one that has its name or an alias of it. */
    public Map<ModelId, Upstream> upstreams() {
        Map<ModelId, Upstream> upstreams = new TreeMap<>();
        modelSettings.forEach((name, settings) -> {
            if (settings.upstream() != null && !hasModelCalled(name.value())) {
                upstreams.put(name, settings.upstream());
            }
        });
        return upstreams;
    }

    /** In any letter case, and with Ollama's default tag. */
    public Optional<Map.Entry<ModelId, Upstream>> upstreamNamed(String name) {
        String typed = name.strip();
        return upstreams().entrySet().stream()
                .filter(entry -> entry.getKey().value().equalsIgnoreCase(typed)
                        || (entry.getKey() + ":latest").equalsIgnoreCase(typed))
                .findFirst();
    }

    public boolean hasModelCalled(String name) {
        return Stream.of(
                        models.keySet().stream().map(ModelId::value),
                        instances.values().stream()
                                .map(instance -> instance.model().id().value()),
                        modelSettings.values().stream().flatMap(settings -> settings.aliases().stream()))
                .flatMap(names -> names)
                .anyMatch(name::equalsIgnoreCase);
    }
}
