package dev.caravan.worker.driver;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.generation.Tally;
import dev.caravan.shared.generation.TokenEvent;
import java.util.ArrayDeque;
import java.util.Deque;

/** Holds answers' events until the next step is on its way, so that other stages work while the events are passed on. */
final class Outbox {
    private final Deque<Runnable> held = new ArrayDeque<>();

    AnswerListener delaying(AnswerListener listener) {
        return new AnswerListener() {
            @Override
            public void onEvent(TokenEvent event) {
                hold(() -> listener.onEvent(event));
            }

            @Override
            public void onTally(Tally tally) {
                hold(() -> listener.onTally(tally));
            }

            @Override
            public void onFailure(CaravanException failure) {
                hold(() -> listener.onFailure(failure));
                flush();
            }
        };
    }

    synchronized void flush() {
        while (!held.isEmpty()) {
            held.removeFirst().run();
        }
    }

    private synchronized void hold(Runnable event) {
        held.add(event);
    }
}
