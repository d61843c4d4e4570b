package dev.caravan.worker.driver;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.generation.CacheScope;
import dev.caravan.shared.generation.Forecast;
import dev.caravan.shared.generation.TokenRequest;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.function.BooleanSupplier;
import java.util.function.Consumer;

/** What a driver serves: generation or embeddings. The methods that take requests are for any thread. */
public interface Workload {
    /** Queues a generation, or refuses it at once. */
    Generation generate(TokenRequest request, AnswerListener listener);

    /** Gives each input's vector, in order, until told to stop. */
    CompletableFuture<Void> embed(List<List<Integer>> inputs, Consumer<float[]> onVector, BooleanSupplier cancelled);

    /** @deprecated Use {@link #forecast}. */
    @Deprecated
    int cachedPrefix(List<Integer> tokens);

    default Forecast forecast(List<Integer> tokens, CacheScope scope) {
        return Forecast.ofIdle(cachedPrefix(tokens));
    }

    /** The part of the KV cache that running requests hold. */
    default double cacheUse() {
        return 0;
    }

    /** Queues one small step, so that the first request finds the weights in memory and the links proved. */
    void warmUp(Runnable onDone);

    /** Does the next piece of work, on the compute thread. Returns false if there was none. */
    boolean work();

    /** Fails every request that it has, and any that comes later. For the compute thread. */
    default void abandon(CaravanException cause) {}
}
