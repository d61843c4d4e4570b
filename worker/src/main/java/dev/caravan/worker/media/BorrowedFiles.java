package dev.caravan.worker.media;

import com.google.common.hash.HashCode;
import com.google.common.hash.Hashing;
import com.google.protobuf.ByteString;
import dev.caravan.proto.engine.Loan;
import dev.caravan.proto.engine.Wanted;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.size.Garbage;
import io.grpc.stub.ServerCallStreamObserver;
import io.grpc.stub.StreamObserver;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.concurrent.TimeUnit;

/**
 * Gets prompts' files from the nodes that took their requests. Only the file that the encoder is reading is held, so a runner's memory
 * does not grow with the requests that it has.
 */
final class BorrowedFiles {
    /** No picture or sound is this short. */
    private static final int DIGEST_BYTES = 32;

    /** A node that is silent for this long has been dropped from the cluster. */
    private static final long LONGEST_SILENCE_SECONDS = 10;

    private final Set<Lender> lenders = ConcurrentHashMap.newKeySet();
    private Map.Entry<ByteString, ByteString> last = Map.entry(ByteString.EMPTY, ByteString.EMPTY);

    /** A file is given by its SHA-256 if it is on loan, and otherwise as itself. */
    static HashCode digestOf(ByteString given) {
        return given.size() == DIGEST_BYTES
                ? HashCode.fromBytes(given.toByteArray())
                : Hashing.sha256().hashBytes(given.asReadOnlyByteBuffer());
    }

    StreamObserver<Loan> borrowFrom(StreamObserver<Wanted> node) {
        return new Lender(node);
    }

    /** For the encoder's thread. */
    ByteString bytesOf(ByteString given) {
        if (given.size() != DIGEST_BYTES) {
            return given;
        }
        if (!last.getKey().equals(given)) {
            last = Map.entry(ByteString.EMPTY, ByteString.EMPTY);
            last = Map.entry(
                    given,
                    lenders.stream()
                            .filter(lender -> lender.offer.contains(given))
                            .map(lender -> lender.fetch(given))
                            .flatMap(Optional::stream)
                            .findFirst()
                            .orElseThrow(() -> new CaravanException(
                                    Failure.UNAVAILABLE, "The node that has the request's files did not send one.")));
        }
        return last.getValue();
    }

    private final class Lender implements StreamObserver<Loan> {
        private final StreamObserver<Wanted> node;

        /** Empty once the loan has ended. */
        private final BlockingQueue<Optional<ByteString>> parts = new LinkedBlockingQueue<>();

        private volatile Set<ByteString> offer = Set.of();

        Lender(StreamObserver<Wanted> node) {
            this.node = node;
            // With a handler set, sending to a node that has gone does not throw.
            if (node instanceof ServerCallStreamObserver<Wanted> call) {
                call.setOnCancelHandler(this::end);
            }
        }

        @Override
        public void onNext(Loan loan) {
            if (loan.getDigestsCount() == 0) {
                parts.add(Optional.of(loan.getPart()));
                return;
            }
            offer = Set.copyOf(loan.getDigestsList());
            lenders.add(this);
            ask(ByteString.EMPTY);
        }

        @Override
        public void onError(Throwable error) {
            end();
        }

        @Override
        public void onCompleted() {
            end();
        }

        private Optional<ByteString> fetch(ByteString digest) {
            ask(digest);
            ByteString file = ByteString.EMPTY;
            try {
                for (Optional<ByteString> part;
                        (part = parts.poll(LONGEST_SILENCE_SECONDS, TimeUnit.SECONDS)) != null && part.isPresent(); ) {
                    Garbage.expect(part.get().size());
                    if (part.get().isEmpty()) {
                        return Optional.of(file);
                    }
                    file = file.concat(part.get());
                }
            } catch (InterruptedException closing) {
                Thread.currentThread().interrupt();
            }
            // What it sends late would be taken for another file.
            end();
            return Optional.empty();
        }

        private synchronized void ask(ByteString digest) {
            if (lenders.contains(this)) {
                node.onNext(Wanted.newBuilder().setDigest(digest).build());
            }
        }

        private synchronized void end() {
            if (lenders.remove(this)) {
                parts.add(Optional.empty());
                node.onCompleted();
            }
        }
    }
}
