package dev.caravan.api.generation;

import dev.caravan.api.http.ApiError;
import dev.caravan.api.http.Cancellation;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.placement.Demand;
import dev.caravan.shared.port.Hold;
import dev.caravan.shared.port.Placer;
import dev.caravan.shared.size.Durations;
import dev.caravan.shared.state.Fallback;
import java.time.Duration;
import java.time.Instant;
import java.util.Optional;

/** One request's hold on its model, from its arrival to its end. */
final class ModelHold implements AutoCloseable {
    private static final Duration POLL = Duration.ofMillis(100);
    private static final Duration LONGEST_WAIT = Duration.ofHours(6);

    private final ModelCard model;
    private final Caller caller;
    private final Placer placer;
    private final WaitClock clock;
    private final Hold hold;
    private final long arrivedAt;

    /** Once a longer context has been refused, it is not asked for again. */
    private boolean mayGrow;

    private boolean admitted;

    ModelHold(ModelCard model, Caller caller, Placer placer, WaitClock clock) {
        this.model = model;
        this.caller = caller;
        this.placer = placer;
        this.clock = clock;
        this.arrivedAt = clock.nanoTime();
        this.mayGrow = caller.key().loadsModels();
        int context = caller.contextLength() == 0 ? 0 : Math.min(caller.contextLength(), contextOffered());
        this.hold = placer.hold(new Demand(caller.requestId(), model, context, caller.keepAlive()));
    }

    ModelId model() {
        return model.id();
    }

    Cancellation cancellation() {
        return caller.cancellation();
    }

    /** The context that the model could be loaded with for this request, or 0. */
    int contextOffered() {
        return mayGrow ? placer.contextOffered(model).orElse(0) : 0;
    }

    void await() throws InterruptedException {
        await(hold, caller, clock, () -> {
            if (hold.isCrowdedOut()) {
                fallBackFor(Fallback.Cause.NO_ROOM);
            }
            checkWait(0);
        });
    }

    /** A driver has taken the request, so no fallback will. */
    void noteAdmitted() {
        admitted = true;
    }

    boolean limitsWait() {
        return fallback().map(Fallback::longestWait).isPresent();
    }

    /** Gives the request up to its fallback if so many more seconds would pass the limit on its wait. */
    void checkWait(double predictedSeconds) {
        if (fallback()
                .map(Fallback::longestWait)
                .filter(limit ->
                        (double) (clock.nanoTime() - arrivedAt) / 1e9 + predictedSeconds > Durations.secondsOf(limit))
                .isPresent()) {
            fallBackFor(Fallback.Cause.LONG_WAIT);
        }
    }

    /** Gives the request up, if its fallback is for that cause. */
    void fallBackFor(Fallback.Cause cause) {
        if (fallback().filter(fallback -> fallback.when().contains(cause)).isPresent()) {
            throw new ApiError(429, cause.word(), "%s cannot answer soon enough.".formatted(model.id()));
        }
    }

    private Optional<Fallback> fallback() {
        return caller.fallback().get().filter(_ -> !admitted);
    }

    /** Waits to have the model placed again, with at least that context. Returns false if it cannot be. */
    boolean reload(int contextLength) throws InterruptedException {
        if (!hold.renew(contextLength)) {
            return false;
        }
        try {
            await();
            return true;
        } catch (CaravanException refusal) {
            if (refusal instanceof ApiError) {
                throw refusal;
            }
            mayGrow = false;
            hold.renew(0);
            return false;
        }
    }

    @Override
    public void close() {
        hold.close();
    }

    /** {@code check} is called while it waits, and may end the wait by throwing. */
    static void await(Hold hold, Caller caller, WaitClock clock, Runnable check) throws InterruptedException {
        Instant deadline = clock.instant().plus(LONGEST_WAIT);
        for (boolean granted = hold.await(Duration.ZERO); !granted; granted = clock.await(hold::await, POLL)) {
            if (caller.cancellation().isCancelled()) {
                throw new ApiError(503, "unavailable", "The request was cancelled.");
            }
            check.run();
            if (clock.instant().isAfter(deadline)) {
                throw new ApiError(
                        504, "timeout", "The request waited for its turn for longer than the limit of six hours.");
            }
        }
    }
}
