package dev.caravan.worker.store;

import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.state.KnownModel.HubSource;
import dev.caravan.worker.transfer.PeerSource;
import java.util.Map;
import java.util.Optional;

/** Where a model's bytes may be, beyond this node. */
public interface Origins {
    Origins NONE = new Origins() {
        @Override
        public Map<NodeId, PeerSource> peers(String fingerprint) {
            return Map.of();
        }

        @Override
        public Optional<HubSource> hub(String fingerprint) {
            return Optional.empty();
        }
    };

    /** The other nodes, the likeliest and nearest first. */
    Map<NodeId, PeerSource> peers(String fingerprint);

    Optional<HubSource> hub(String fingerprint);

    /** The file that has this name now, which a newer commit or new weights can change. */
    default Optional<ModelCard> current(ModelId model) {
        return Optional.empty();
    }
}
