package dev.caravan.worker.media;

import static java.lang.foreign.ValueLayout.JAVA_BYTE;

import com.google.common.util.concurrent.Uninterruptibles;
import com.google.protobuf.ByteString;
import com.google.protobuf.MessageLite;
import dev.caravan.proto.encoder.EncoderReply;
import dev.caravan.proto.encoder.EncoderRequest;
import dev.caravan.proto.encoder.EncoderSetup;
import dev.caravan.proto.encoder.MediaPiece;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.size.Garbage;
import dev.caravan.worker.compute.MediaRows;
import dev.caravan.worker.encoder.EncoderMain;
import dev.caravan.worker.supervise.ChildJvm;
import dev.caravan.worker.supervise.OutputTail;
import java.io.EOFException;
import java.io.IOException;
import java.io.InputStream;
import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.time.Duration;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.TimeUnit;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/** A driver's encoder. It takes one request at a time, and is started again whenever it has ended. */
final class EncoderProcess implements AutoCloseable {
    private static final Duration LONGEST_REQUEST = Duration.ofMinutes(10);
    private static final int BLOCK_BYTES = 1 << 20;

    private record Child(Process process, OutputTail output, Thread reader) {}

    private interface Reading<T> {
        T read(EncoderReply reply, InputStream rest) throws IOException;
    }

    private final EncoderSetup setup;
    private final ExecutorService thread = Executors.newSingleThreadExecutor(
            Thread.ofPlatform().daemon().name("encoder").factory());
    private volatile @Nullable Child child;

    EncoderProcess(EncoderSetup setup) {
        this.setup = setup;
        // A failure shows at the first request, which tries again.
        var _ = thread.submit(this::started);
    }

    CompletableFuture<EncoderReply> describe(Supplier<ByteString> file) {
        return ask(EncoderRequest.newBuilder(), file, (reply, _) -> reply);
    }

    /** Cancelling it takes it out of the queue. */
    CompletableFuture<MediaRows> encode(Supplier<ByteString> file, int index, MediaPiece piece, int startPosition) {
        return ask(
                EncoderRequest.newBuilder().setPiece(index).setStartPosition(startPosition),
                file,
                (reply, rest) -> new MediaRows(
                        piece.getRows(),
                        reply.getWidth(),
                        readRows(rest, (long) piece.getRows() * reply.getWidth() * Float.BYTES),
                        reply.getPositionsList(),
                        piece.getBothWays()));
    }

    @Override
    public void close() {
        thread.shutdownNow();
        Optional.ofNullable(child).ifPresent(running -> running.process.destroyForcibly());
    }

    /** The file is fetched only when its turn comes. */
    private <T> CompletableFuture<T> ask(EncoderRequest.Builder about, Supplier<ByteString> file, Reading<T> reading) {
        return CompletableFuture.supplyAsync(
                () -> {
                    EncoderRequest request = about.clone().setFile(file.get()).build();
                    // It may have ended for another reason than this file.
                    for (boolean last = false; ; last = true) {
                        Child running = started();
                        try {
                            return exchange(running, request, reading);
                        } catch (IOException e) {
                            String how = ended(running);
                            if (last) {
                                throw new CaravanException(
                                        Failure.INVALID_REQUEST,
                                        "A file could not be read, and may be damaged. The encoder " + how,
                                        e);
                            }
                        }
                    }
                },
                thread);
    }

    private Child started() {
        Child running = child;
        if (running != null) {
            return running;
        }
        try {
            Process process = ChildJvm.start(EncoderMain.class.getName());
            OutputTail output = new OutputTail();
            running = new Child(process, output, output.follow(process.getErrorStream()));
            exchange(running, setup, (reply, _) -> reply);
            child = running;
            return running;
        } catch (IOException e) {
            throw new CaravanException(
                    Failure.INTERNAL,
                    "The encoder " + (running == null ? "did not start: " + e.getMessage() : ended(running)),
                    e);
        }
    }

    private static <T> T exchange(Child running, MessageLite request, Reading<T> reading) throws IOException {
        Process process = running.process;
        CompletableFuture<Boolean> answered =
                new CompletableFuture<Boolean>().orTimeout(LONGEST_REQUEST.toSeconds(), TimeUnit.SECONDS);
        var _ = answered.exceptionally(_ -> process.toHandle().destroyForcibly());
        try {
            request.writeDelimitedTo(process.getOutputStream());
            process.getOutputStream().flush();
            EncoderReply reply = EncoderReply.parseDelimitedFrom(process.getInputStream());
            if (reply == null) {
                throw new EOFException();
            }
            if (!reply.getRefusal().isEmpty()) {
                throw new CaravanException(Failure.INVALID_REQUEST, reply.getRefusal());
            }
            return reading.read(reply, process.getInputStream());
        } finally {
            answered.complete(true);
        }
    }

    /** Completes a sentence about how it ended. */
    private String ended(Child running) {
        child = null;
        running.process
                .onExit()
                .completeOnTimeout(running.process, 1, TimeUnit.SECONDS)
                .join()
                .toHandle()
                .destroyForcibly();
        int code = running.process.onExit().join().exitValue();
        Uninterruptibles.joinUninterruptibly(running.reader, Duration.ofSeconds(1));
        return running.output.explain(code);
    }

    private MemorySegment readRows(InputStream in, long bytes) throws IOException {
        Garbage.expect(bytes);
        MemorySegment rows;
        try {
            rows = Arena.ofAuto().allocate(bytes, Long.BYTES);
        } catch (OutOfMemoryError full) {
            in.skipNBytes(bytes);
            throw new CaravanException(Failure.OVERLOADED, "Too many large pictures are being read at once.", full);
        }
        byte[] block = new byte[BLOCK_BYTES];
        for (long at = 0; at < bytes; at += BLOCK_BYTES) {
            int count = (int) Math.min(BLOCK_BYTES, bytes - at);
            if (in.readNBytes(block, 0, count) < count) {
                throw new EOFException();
            }
            MemorySegment.copy(block, 0, rows, JAVA_BYTE, at, count);
        }
        return rows;
    }
}
