package dev.caravan.api.generation;

import dev.caravan.api.http.ApiError;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.port.Cluster;
import dev.caravan.shared.port.Models;
import dev.caravan.shared.state.ClusterState;
import dev.caravan.shared.state.Instance;
import dev.caravan.shared.state.ModelSettings;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.TreeMap;
import java.util.function.Predicate;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/** Turns the name in a request into a model of the cluster. It never downloads one. */
public final class ModelResolver {
    private static final Set<String> WHICHEVER_RUNS = Set.of("", "default", "current");

    private final Cluster cluster;
    private final Models models;

    public ModelResolver(Cluster cluster, Models models) {
        this.cluster = cluster;
        this.models = models;
    }

    public ModelCard resolve(String requested) {
        ClusterState state = cluster.state();
        Map<ModelId, ModelCard> known = new TreeMap<>();
        state.models().forEach((id, model) -> known.put(id, model.card()));
        state.instances()
                .values()
                .forEach(instance -> known.put(instance.model().id(), instance.model()));
        String name = requested.strip().replaceFirst("(?i):latest$", "").replaceFirst("(?i)^hf\\.co/", "");
        Optional<ModelCard> named = Stream.<Predicate<ModelId>>of(
                        id -> id.value().equals(requested),
                        id -> id.value().equalsIgnoreCase(requested)
                                || id.value().equalsIgnoreCase(name),
                        id -> aliasesOf(state, id).stream()
                                .anyMatch(alias -> alias.equalsIgnoreCase(requested) || alias.equalsIgnoreCase(name)))
                .flatMap(matches -> known.values().stream().filter(card -> matches.test(card.id())))
                .findFirst()
                .or(() -> models.match(requested, known.keySet()).map(known::get));
        if (named.isPresent()) {
            return named.get();
        }
        if (WHICHEVER_RUNS.contains(name.toLowerCase(Locale.ROOT))) {
            List<ModelCard> running = state.instances().values().stream()
                    .map(Instance::model)
                    .distinct()
                    .toList();
            List<ModelCard> models =
                    known.values().stream().filter(card -> !card.isProjector()).toList();
            if (running.size() == 1 || models.size() == 1) {
                return running.size() == 1 ? running.getFirst() : models.getFirst();
            }
            throw ApiError.invalid(
                    "model is required, since %d models are running. %s".formatted(running.size(), listing(known)),
                    "model");
        }
        try {
            // A file may have been added just now, or be there but damaged.
            if (!name.contains("/")) {
                return models.resolve(name).card();
            }
        } catch (CaravanException e) {
            if (e.failure() != Failure.NOT_FOUND) {
                throw e;
            }
        }
        throw new ApiError(
                404, "model_not_found", "The model '%s' was not found. %s".formatted(requested, listing(known)));
    }

    public static List<String> aliasesOf(ClusterState state, ModelId model) {
        return Optional.ofNullable(state.modelSettings().get(model))
                .map(ModelSettings::aliases)
                .orElse(List.of());
    }

    private static String listing(Map<ModelId, ModelCard> known) {
        return known.isEmpty()
                ? "The cluster has no models: put a GGUF file in a node's models folder."
                : "The cluster has: "
                        + known.keySet().stream().map(ModelId::value).collect(Collectors.joining(", ")) + ".";
    }
}
