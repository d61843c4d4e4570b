package dev.caravan.worker.engine;

import dev.caravan.proto.engine.DescribeRequest;
import dev.caravan.proto.engine.Description;
import dev.caravan.proto.engine.DriverGrpc;
import dev.caravan.proto.engine.EmbedRequest;
import dev.caravan.proto.engine.Embedding;
import dev.caravan.proto.engine.GenerateEvent;
import dev.caravan.proto.engine.GenerateRequest;
import dev.caravan.proto.engine.Loan;
import dev.caravan.proto.engine.MeasureRequest;
import dev.caravan.proto.engine.Measurement;
import dev.caravan.proto.engine.Pieces;
import dev.caravan.proto.engine.PrefixMatch;
import dev.caravan.proto.engine.Text;
import dev.caravan.proto.engine.Tokens;
import dev.caravan.proto.engine.Wanted;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.generation.Tally;
import dev.caravan.shared.generation.TokenEvent;
import dev.caravan.worker.driver.AnswerListener;
import dev.caravan.worker.driver.Generation;
import dev.caravan.worker.driver.Workload;
import dev.caravan.worker.media.MediaReader;
import dev.caravan.worker.vocabulary.Tokenizer;
import io.grpc.stub.ServerCallStreamObserver;
import io.grpc.stub.StreamObserver;
import java.util.Optional;
import java.util.concurrent.atomic.AtomicReference;
import java.util.function.Consumer;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/** A driver's gRPC face. Tokenizing and parsing grammars happen here, off the compute thread. */
public final class DriverService extends DriverGrpc.DriverImplBase {

    private final Tokenizer tokenizer;
    private final MediaReader media;
    private final Supplier<Workload> workload;
    private final Consumer<String> onRequest;

    /** The supplier fails as unavailable until the shards are linked. */
    public DriverService(Tokenizer tokenizer, Supplier<Workload> workload, Consumer<String> onRequest) {
        this(tokenizer, MediaReader.NONE, workload, onRequest);
    }

    public DriverService(
            Tokenizer tokenizer, MediaReader media, Supplier<Workload> workload, Consumer<String> onRequest) {
        this.media = media;
        this.onRequest = onRequest;
        this.tokenizer = tokenizer;
        this.workload = workload;
    }

    @Override
    public void describe(DescribeRequest request, StreamObserver<Description> reply) {
        answer(reply, () -> EngineWire.encode(tokenizer.describe()));
    }

    @Override
    public void tokenize(Text text, StreamObserver<Tokens> reply) {
        answer(
                reply,
                () -> EngineWire.encode(media.tokenize(
                        EngineWire.decode(text),
                        tokenizer,
                        text.hasScope() ? EngineWire.decode(text.getScope()) : null)));
    }

    @Override
    public void spell(Tokens tokens, StreamObserver<Pieces> reply) {
        answer(reply, () -> {
            tokenizer.requireKnown(tokens.getIdsList(), "tokens");
            return Pieces.newBuilder()
                    .addAllPieces(
                            tokens.getIdsList().stream().map(tokenizer::piece).toList())
                    .build();
        });
    }

    @Override
    public void matchPrefix(Tokens tokens, StreamObserver<PrefixMatch> reply) {
        answer(
                reply,
                () -> EngineWire.encode(
                        workload.get().forecast(tokens.getIdsList(), EngineWire.decode(tokens.getScope()))));
    }

    @Override
    public void measure(MeasureRequest request, StreamObserver<Measurement> reply) {
        answer(
                reply,
                () -> Measurement.newBuilder()
                        .setCacheUse(workload.get().cacheUse())
                        .build());
    }

    @Override
    public StreamObserver<Loan> lend(StreamObserver<Wanted> lender) {
        return media.borrowFrom(lender);
    }

    @Override
    public void embed(EmbedRequest request, StreamObserver<Embedding> reply) {
        ServerCallStreamObserver<Embedding> call = (ServerCallStreamObserver<Embedding>) reply;
        // With a handler set, sending to a caller that has gone does not throw on the compute thread.
        call.setOnCancelHandler(() -> {});
        try {
            var _ = workload.get()
                    .embed(
                            request.getInputsList().stream()
                                    .map(Tokens::getIdsList)
                                    .toList(),
                            vector -> call.onNext(embedding(vector)),
                            call::isCancelled)
                    .whenComplete((_, failure) -> {
                        if (failure == null) {
                            call.onCompleted();
                        } else {
                            call.onError(EngineFailures.encode(failure));
                        }
                    });
        } catch (RuntimeException e) {
            call.onError(EngineFailures.encode(e));
        }
    }

    @Override
    public void generate(GenerateRequest request, StreamObserver<GenerateEvent> reply) {
        ServerCallStreamObserver<GenerateEvent> call = (ServerCallStreamObserver<GenerateEvent>) reply;
        AtomicReference<@Nullable Generation> started = new AtomicReference<>();
        // gRPC runs this only after the present method has returned.
        call.setOnCancelHandler(() -> Optional.ofNullable(started.get()).ifPresent(Generation::cancel));
        try {
            started.set(workload.get().generate(EngineWire.decode(request), new AnswerListener() {
                private @Nullable Tally untold;

                @Override
                public void onTally(Tally tally) {
                    untold = tally;
                }

                @Override
                public void onEvent(TokenEvent event) {
                    GenerateEvent wire = EngineWire.encode(event);
                    call.onNext(
                            untold == null
                                    ? wire
                                    : wire.toBuilder()
                                            .setTally(EngineWire.encode(untold))
                                            .build());
                    untold = null;
                    if (event instanceof TokenEvent.Finished) {
                        call.onCompleted();
                    }
                }

                @Override
                public void onFailure(CaravanException failure) {
                    call.onError(EngineFailures.encode(failure));
                }
            }));
            onRequest.accept(request.getId());
        } catch (RuntimeException e) {
            call.onError(EngineFailures.encode(e));
        }
    }

    private static Embedding embedding(float[] vector) {
        Embedding.Builder embedding = Embedding.newBuilder();
        for (float value : vector) {
            embedding.addValues(value);
        }
        return embedding.build();
    }

    private static <T> void answer(StreamObserver<T> reply, Supplier<T> result) {
        try {
            reply.onNext(result.get());
            reply.onCompleted();
        } catch (RuntimeException e) {
            reply.onError(EngineFailures.encode(e));
        }
    }
}
