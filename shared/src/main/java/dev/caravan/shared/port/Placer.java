package dev.caravan.shared.port;

import dev.caravan.shared.id.CommandId;
import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.placement.Demand;
import dev.caravan.shared.placement.PlacementRequest;
import dev.caravan.shared.placement.Preview;
import dev.caravan.shared.placement.WaitingRequest;
import dev.caravan.shared.state.Instance;
import java.util.List;
import java.util.OptionalInt;

/** Puts models on nodes. Calls block, and fail with a {@code CaravanException} that says why. */
public interface Placer {
    /** Each sharding at each node count, best first. The request's own sharding and node count are ignored. */
    List<Preview> previews(PlacementRequest request);

    /** The instance on the fewest nodes that satisfy the request. Nothing is created. */
    Instance plan(PlacementRequest request);

    /**
     * Creates an instance, planned or edited by hand, unloading the least recently used automatic instances if it needs
     * their memory. Returns once it is in the state, not once it is ready.
     */
    void create(CommandId command, Instance instance);

    /**
     * Places a model that a request named, unless it has an instance already.
     *
     * @deprecated Use {@link #hold}, or another request may unload it before it is used.
     */
    @Deprecated
    void placeOnDemand(ModelCard model);

    /** Has the model placed when its turn comes, unless it has an instance that will do. It does not wait for that. */
    default Hold hold(Demand demand) {
        placeOnDemand(demand.model());
        return Hold.GRANTED;
    }

    /** Keeps new requests from the model while it is open. It is granted once those that have begun have ended. */
    default Hold clear(ModelId model) {
        return Hold.GRANTED;
    }

    /** The longest context that a request for the model would get. Empty if that is not known. */
    default OptionalInt contextOffered(ModelCard model) {
        return OptionalInt.empty();
    }

    /** Longest waiting first. */
    default List<WaitingRequest> waiting() {
        return List.of();
    }
}
