package dev.caravan.worker.link;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;

/** Another runner of the instance went away, so this one must be linked again. */
public final class LinkLostException extends CaravanException {
    LinkLostException(String message) {
        super(Failure.UNAVAILABLE, message);
    }
}
