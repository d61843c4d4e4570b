package dev.caravan.shared.port;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.state.KnownModel;
import java.util.Collection;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/** Finds models. Calls may block on the network, and fail with a {@code CaravanException}. */
public interface Models {
    /** The model of that name, in any letter case. A Hub id or URL is added to the cluster first. */
    KnownModel resolve(String name);

    /** As {@link #resolve}, but a Hub model that is known already moves to its revision's newest commit. */
    default Added add(String name) {
        return new Added(resolve(name), null);
    }

    /** Drops a Hub model and frees its bytes on every node. */
    default ModelId forget(String name) {
        throw new CaravanException(Failure.INVALID_REQUEST, "This node cannot forget models.");
    }

    /** The one of those ids that the name is a spelling of. It asks no other node, nor the Hub. */
    default Optional<ModelId> match(String name, Collection<ModelId> ids) {
        return ids.stream().filter(id -> id.value().equalsIgnoreCase(name)).findFirst();
    }

    /** Why the draft's vocabulary does not match the model's, if it does not. It may fetch both headers. */
    default Optional<String> draftMismatch(ModelCard model, ModelCard draft) {
        return model.vocabularySize() == draft.vocabularySize()
                ? Optional.empty()
                : Optional.of("it has another number of tokens");
    }

    /** A model's chat templates by name, as in a {@code Vocabulary}. It may fetch the header. */
    default Map<String, String> chatTemplates(ModelCard model) {
        return Map.of();
    }

    List<SearchHit> search(String query, int limit);

    List<CatalogueEntry> catalogue();

    /** The warning says why the model is still at its old commit, if the Hub could not tell of a newer one. */
    record Added(KnownModel model, @Nullable String warning) {}

    /** A repository on the Hub. */
    record SearchHit(String id, String author, long downloads, long likes) {}

    /** A model worth suggesting. */
    record CatalogueEntry(
            ModelId id,
            String name,
            String family,
            String quantization,
            long storageBytes,
            int contextLength,
            List<String> capabilities) {}
}
