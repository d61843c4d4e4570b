package dev.caravan.worker.library;

import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.model.ModelCard;

/** What a file with a model's name turned out to be. */
public sealed interface Finding {
    ModelId id();

    /** A model; or a LoRA adapter or a projector, whose card has no layers. */
    record Usable(ModelCard card, LocalFiles files) implements Finding {
        @Override
        public ModelId id() {
            return card.id();
        }

        public String fingerprint() {
            return card.fingerprint();
        }
    }

    /** Neither, and why. */
    record Problem(ModelId id, String cause) implements Finding {}
}
