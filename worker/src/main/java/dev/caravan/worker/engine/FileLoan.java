package dev.caravan.worker.engine;

import com.google.common.cache.CacheBuilder;
import com.google.common.cache.CacheLoader;
import com.google.common.cache.LoadingCache;
import com.google.common.hash.Hashing;
import com.google.protobuf.ByteString;
import dev.caravan.proto.engine.DriverGrpc;
import dev.caravan.proto.engine.Loan;
import dev.caravan.proto.engine.Wanted;
import io.grpc.Channel;
import io.grpc.stub.StreamObserver;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionException;
import org.jspecify.annotations.Nullable;

/** Keeps a prompt's files on the node that took the request, and sends one when the driver asks for it. */
final class FileLoan implements StreamObserver<Wanted>, AutoCloseable {
    private static final int PART_BYTES = 256 << 10;

    /** By identity: a request names its files in several calls. */
    private static final LoadingCache<ByteString, ByteString> DIGESTS = CacheBuilder.newBuilder()
            .weakKeys()
            .build(CacheLoader.from((ByteString file) -> ByteString.copyFrom(
                    Hashing.sha256().hashBytes(file.asReadOnlyByteBuffer()).asBytes())));

    private final Map<ByteString, ByteString> files = new HashMap<>();
    private final CompletableFuture<Void> accepted = new CompletableFuture<>();
    private @Nullable StreamObserver<Loan> driver;

    private FileLoan() {}

    static ByteString digestOf(ByteString file) {
        return DIGESTS.getUnchecked(file);
    }

    /** Returns once the driver knows of the offer. With no files, it is not told. */
    static FileLoan open(Channel channel, List<ByteString> files) {
        FileLoan loan = new FileLoan();
        files.forEach(file -> loan.files.put(digestOf(file), file));
        if (!files.isEmpty()) {
            loan.offerTo(DriverGrpc.newStub(channel).lend(loan));
            try {
                loan.accepted.join();
            } catch (CompletionException e) {
                throw EngineFailures.decode(Objects.requireNonNullElse(e.getCause(), e));
            }
        }
        return loan;
    }

    @Override
    public synchronized void onNext(Wanted wanted) {
        accepted.complete(null);
        ByteString file = files.get(wanted.getDigest());
        if (file != null && driver != null) {
            for (int at = 0; at < file.size(); at += PART_BYTES) {
                driver.onNext(Loan.newBuilder()
                        .setPart(file.substring(at, Math.min(file.size(), at + PART_BYTES)))
                        .build());
            }
            driver.onNext(Loan.getDefaultInstance());
        }
    }

    @Override
    public void onError(Throwable error) {
        accepted.completeExceptionally(error);
    }

    @Override
    public void onCompleted() {
        accepted.complete(null);
    }

    @Override
    public synchronized void close() {
        if (driver != null) {
            driver.onCompleted();
            driver = null;
        }
    }

    private synchronized void offerTo(StreamObserver<Loan> call) {
        driver = call;
        call.onNext(Loan.newBuilder().addAllDigests(files.keySet()).build());
    }
}
