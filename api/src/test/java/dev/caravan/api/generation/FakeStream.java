package dev.caravan.api.generation;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.generation.TokenEvent;
import dev.caravan.shared.generation.TokenStream;
import java.time.Duration;
import java.util.ArrayDeque;
import java.util.Optional;
import java.util.Queue;

/** As the real one, it gives what had arrived before it fails, even once closed. Closing is a conflict, not a loss. */
final class FakeStream implements TokenStream {
    private final FakeClock clock;
    private final Queue<TokenEvent> arrived = new ArrayDeque<>();
    private CaravanException end;

    FakeStream(FakeClock clock) {
        this.clock = clock;
    }

    boolean isOpen() {
        return end == null;
    }

    void send(TokenEvent event) {
        arrived.add(event);
        if (event instanceof TokenEvent.Finished) {
            fail(new CaravanException(Failure.CONFLICT, "The generation has finished."));
        }
    }

    void fail(CaravanException failure) {
        end = isOpen() ? failure : end;
    }

    @Override
    public Optional<TokenEvent> next(Duration timeout) {
        if (clock.await(_ -> !arrived.isEmpty() || !isOpen(), timeout) && arrived.isEmpty()) {
            throw end;
        }
        return Optional.ofNullable(arrived.poll());
    }

    @Override
    public void close() {
        fail(new CaravanException(Failure.CONFLICT, "The generation was cancelled."));
    }
}
