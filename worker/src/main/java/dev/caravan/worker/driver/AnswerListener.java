package dev.caravan.worker.driver;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.generation.Tally;
import dev.caravan.shared.generation.TokenEvent;

/** Receives an answer on the compute thread, so it must not block. It ends with a finish or a failure. */
public interface AnswerListener {
    void onEvent(TokenEvent event);

    void onFailure(CaravanException failure);

    /** Before an event, if it has changed since the last. */
    default void onTally(Tally tally) {}
}
