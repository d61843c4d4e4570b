package dev.caravan.api.generation;

import com.google.protobuf.ByteString;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.generation.CacheScope;
import dev.caravan.shared.generation.Forecast;
import dev.caravan.shared.generation.Prompt;
import dev.caravan.shared.generation.TokenRequest;
import dev.caravan.shared.generation.TokenStream;
import dev.caravan.shared.generation.Vocabulary;
import dev.caravan.shared.port.Engine;
import java.time.Duration;
import java.util.List;
import java.util.Map;

/** One channel to a driver. As on a real one, calls have no deadline, and fail for good once it is closed. */
final class FakeEngine implements Engine {
    private final FakeClock clock;
    private final FakeDriver driver;
    private Vocabulary vocabulary;
    private boolean closed;

    FakeEngine(FakeClock clock, FakeDriver driver) {
        this.clock = clock;
        this.driver = driver;
    }

    static CaravanException unreachable() {
        return new CaravanException(Failure.UNAVAILABLE, "The model's runner cannot be reached: io exception");
    }

    void close() {
        closed = true;
    }

    @Override
    public Vocabulary vocabulary() {
        if (vocabulary == null) {
            call();
            vocabulary = new Vocabulary(256, Map.of(), "", "", List.of());
        }
        return vocabulary;
    }

    @Override
    public List<Integer> tokenize(Prompt prompt) {
        call();
        return FakeModel.tokensOf(prompt.text());
    }

    @Override
    public List<byte[]> pieces(List<Integer> tokens) {
        call();
        return tokens.stream().map(id -> FakeModel.pieceOf(id).toByteArray()).toList();
    }

    @Override
    public String detokenize(List<Integer> tokens) {
        call();
        return ByteString.copyFrom(tokens.stream().map(FakeModel::pieceOf).toList())
                .toStringUtf8();
    }

    @Deprecated
    @Override
    public int cachedPrefix(List<Integer> tokens) {
        throw new UnsupportedOperationException();
    }

    @Override
    public Forecast forecast(List<Integer> tokens, CacheScope scope) {
        call();
        return driver.forecast(tokens);
    }

    @Override
    public List<float[]> embed(List<List<Integer>> inputs) {
        throw new UnsupportedOperationException();
    }

    /** It never throws: a refusal or a loss comes through the stream. */
    @Override
    public TokenStream generate(TokenRequest request) {
        FakeStream stream = new FakeStream(clock);
        if (isBroken()) {
            stream.fail(unreachable());
        } else {
            driver.take(request, stream);
        }
        return stream;
    }

    @Override
    public double cacheUse(Duration longest) {
        if (!clock.await(_ -> isBroken() || !driver.isFrozen(), longest) || isBroken()) {
            throw unreachable();
        }
        return 0;
    }

    private boolean isBroken() {
        return closed || driver.isDead();
    }

    private void call() {
        clock.await(_ -> isBroken() || !driver.isFrozen(), Duration.ofDays(1));
        if (isBroken()) {
            throw unreachable();
        }
    }
}
