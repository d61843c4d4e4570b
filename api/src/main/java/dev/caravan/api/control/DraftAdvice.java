package dev.caravan.api.control;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.model.ModelCosts;
import dev.caravan.shared.model.Sharding;
import dev.caravan.shared.placement.PlacementRequest;
import dev.caravan.shared.placement.Preview;
import dev.caravan.shared.port.Models;
import dev.caravan.shared.port.Placer;
import dev.caravan.shared.split.DraftVocabulary;
import dev.caravan.shared.state.ClusterState;
import java.util.Comparator;
import java.util.List;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/** Finds a model of the cluster that would pay as another's draft. */
final class DraftAdvice {
    /** Of the model's cost for a token. A pipeline runs guesses in stages that would be idle, so a dearer draft pays there. One of 0.4 was measured to gain nothing. */
    private static final double DEAREST_IN_A_PIPELINE = 1.0 / 3;

    private static final double DEAREST_ELSEWHERE = 0.125;

    private final PlacementRequest request;
    private final Optional<ModelCard> cheapest;
    private final List<Preview> withIt;

    DraftAdvice(ClusterState state, Models models, Placer placer, PlacementRequest request) {
        this.request = request;
        ModelCard model = request.model();
        boolean couldUseOne = request.options().speculation()
                && request.options().draft() == null
                && model.costs().extras().prediction() == null
                && model.capabilities().contains("text");
        this.cheapest = state.models().values().stream()
                .filter(known -> couldUseOne && !known.holders().isEmpty())
                .map(known -> known.card().withProjector(null))
                .filter(draft -> draft.capabilities().contains("text")
                        && DraftVocabulary.sizesMatch(model.vocabularySize(), draft.vocabularySize())
                        && costOf(draft) <= DEAREST_IN_A_PIPELINE * costOf(model))
                .sorted(Comparator.comparingDouble(DraftAdvice::costOf).thenComparing(ModelCard::id))
                .filter(draft -> sharesVocabulary(models, model, draft))
                .findFirst();
        this.withIt = cheapest.map(draft -> placer.previews(new PlacementRequest(
                        model,
                        request.sharding(),
                        request.minNodes(),
                        request.nodes(),
                        request.options().withDraft(draft))))
                .orElse(List.of());
    }

    /** Its name, if it would fit beside the model on so many nodes. */
    @Nullable
    String on(Sharding sharding, int nodes) {
        double dearest = sharding == Sharding.PIPELINE && nodes > 1 ? DEAREST_IN_A_PIPELINE : DEAREST_ELSEWHERE;
        return cheapest.filter(draft -> costOf(draft) <= dearest * costOf(request.model()))
                .filter(_ -> withIt.stream()
                        .anyMatch(preview -> preview instanceof Preview.Possible
                                && preview.sharding() == sharding
                                && preview.nodeCount() == nodes))
                .map(draft -> draft.id().value())
                .orElse(null);
    }

    /** The bytes that a token reads. */
    private static double costOf(ModelCard model) {
        return (double) (model.costs().outputBytes()
                + model.costs().layers().stream()
                        .mapToLong(ModelCosts.Layer::activeWeightBytes)
                        .sum());
    }

    private static boolean sharesVocabulary(Models models, ModelCard model, ModelCard draft) {
        try {
            return models.draftMismatch(model, draft).isEmpty();
        } catch (CaravanException unreadable) {
            // Advice is no reason to fail a placement.
            return false;
        }
    }
}
