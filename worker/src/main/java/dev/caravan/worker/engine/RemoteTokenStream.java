package dev.caravan.worker.engine;

import dev.caravan.proto.engine.GenerateEvent;
import dev.caravan.proto.engine.GenerateRequest;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.generation.Tally;
import dev.caravan.shared.generation.TokenEvent;
import dev.caravan.shared.generation.TokenStream;
import io.grpc.stub.ClientCallStreamObserver;
import io.grpc.stub.ClientResponseObserver;
import java.time.Duration;
import java.util.Optional;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.concurrent.TimeUnit;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/** A generation as its caller sees it. What is unread is bounded by the context, so the driver never waits for it. */
final class RemoteTokenStream implements TokenStream, ClientResponseObserver<GenerateRequest, GenerateEvent> {
    private final BlockingQueue<Supplier<TokenEvent>> arrived = new LinkedBlockingQueue<>();
    private final Runnable onUse;
    private final FileLoan loan;
    private volatile Tally tally = Tally.NONE;
    private volatile @Nullable ClientCallStreamObserver<GenerateRequest> call;

    /** {@code onUse} is called for as long as it is read, so that its instance is not unloaded in mid-answer. */
    RemoteTokenStream(Runnable onUse, FileLoan loan) {
        this.loan = loan;
        this.onUse = onUse;
    }

    @Override
    public Optional<TokenEvent> next(Duration timeout) throws InterruptedException {
        onUse.run();
        return Optional.ofNullable(arrived.poll(TimeUnit.NANOSECONDS.convert(timeout), TimeUnit.NANOSECONDS))
                .map(Supplier::get);
    }

    @Override
    public Tally tally() {
        return tally;
    }

    @Override
    public synchronized void close() {
        ClientCallStreamObserver<GenerateRequest> running = call;
        call = null;
        if (running != null) {
            end(new CaravanException(Failure.CONFLICT, "The generation was cancelled."));
            running.cancel("cancelled", null);
        }
    }

    @Override
    public void beforeStart(ClientCallStreamObserver<GenerateRequest> starting) {
        call = starting;
    }

    @Override
    public void onNext(GenerateEvent event) {
        if (event.hasTally()) {
            tally = EngineWire.decode(event.getTally());
        }
        arrived.add(() -> EngineWire.decode(event));
    }

    @Override
    public void onError(Throwable error) {
        end(EngineFailures.decode(error));
    }

    @Override
    public void onCompleted() {
        end(new CaravanException(Failure.CONFLICT, "The generation has finished."));
    }

    private void end(CaravanException failure) {
        loan.close();
        arrived.add(() -> {
            end(failure);
            throw failure;
        });
    }
}
