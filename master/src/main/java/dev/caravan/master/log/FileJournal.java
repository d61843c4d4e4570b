package dev.caravan.master.log;

import dev.caravan.proto.cluster.Wire;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.channels.FileChannel;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.nio.file.StandardOpenOption;
import java.util.Objects;
import java.util.Optional;
import java.util.zip.CRC32C;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * One file: a magic number and a version, a snapshot, then batches. Each record has its length and a CRC-32C. The log
 * is compacted by writing a new file with only a snapshot, and renaming it over the old.
 */
public final class FileJournal implements Journal, AutoCloseable {
    private static final Logger LOG = LoggerFactory.getLogger(FileJournal.class);
    private static final int MAGIC = 0x4352564c;
    /** Each version only adds fields, and so reads the earlier ones as they are. */
    private static final int VERSION = 3;

    private static final int CHECKSUM_SEED = 1;
    private static final int HEADER_BYTES = 8;
    private static final int COMPACT_AFTER_BATCHES = 1000;

    private final Path file;
    private final Ledger recovered;
    private @Nullable FileChannel log;
    private int batches;
    private volatile @Nullable String problem;

    public FileJournal(Path file) throws IOException {
        this.file = file;
        this.recovered = Files.exists(file) ? read(ByteBuffer.wrap(Files.readAllBytes(file))) : Ledger.EMPTY;
    }

    /** What the file held when it was opened. */
    public Ledger recovered() {
        return recovered;
    }

    /** Why the latest change is not on this node's disk, if it is not. */
    public Optional<String> problem() {
        return Optional.ofNullable(problem);
    }

    @Override
    public void retry(Ledger ledger) {
        if (problem != null) {
            replace(ledger);
        }
    }

    @Override
    public void append(Wire.Batch batch, Ledger after) {
        if (log == null || ++batches > COMPACT_AFTER_BATCHES) {
            replace(after);
            return;
        }
        try {
            write(log, record(batch.toByteArray()));
        } catch (IOException e) {
            // What follows a torn record would be lost, so the next write starts a new file.
            batches = COMPACT_AFTER_BATCHES;
            fail(e);
        }
    }

    @Override
    public void replace(Ledger ledger) {
        Path next = file.resolveSibling(file.getFileName() + ".next");
        try {
            close();
            try (FileChannel out = FileChannel.open(
                    next, StandardOpenOption.CREATE, StandardOpenOption.WRITE, StandardOpenOption.TRUNCATE_EXISTING)) {
                write(
                        out,
                        ByteBuffer.allocate(HEADER_BYTES)
                                .putInt(MAGIC)
                                .putInt(VERSION)
                                .flip(),
                        record(ledger.encode().toByteArray()));
            }
            Files.move(next, file, StandardCopyOption.ATOMIC_MOVE);
            try (FileChannel folder = FileChannel.open(
                    Objects.requireNonNull(file.toAbsolutePath().getParent()))) {
                folder.force(true);
            }
            log = FileChannel.open(file, StandardOpenOption.APPEND);
            batches = 0;
            problem = null;
        } catch (IOException e) {
            var _ = next.toFile().delete();
            fail(e);
        }
    }

    private void fail(IOException cause) {
        String message =
                "The latest change to the cluster is not on this node's disk: %s cannot be written (%s). It is tried again each second."
                        .formatted(file, cause.getMessage());
        if (problem == null) {
            LOG.error("{}", message);
        }
        problem = message;
    }

    private String keepCopy() {
        Path copy = file.resolveSibling(file.getFileName() + ".torn");
        try {
            return "A copy is in " + Files.copy(file, copy, StandardCopyOption.REPLACE_EXISTING);
        } catch (IOException e) {
            return "No copy could be kept in %s: %s".formatted(copy, e.getMessage());
        }
    }

    @Override
    public void close() throws IOException {
        FileChannel open = log;
        log = null;
        if (open != null) {
            open.close();
        }
    }

    private Ledger read(ByteBuffer bytes) throws IOException {
        if (bytes.remaining() < HEADER_BYTES || bytes.getInt() != MAGIC) {
            throw unreadable("is not an event log");
        }
        int version = bytes.getInt();
        if (version < 1 || version > VERSION) {
            throw new CaravanException(
                    Failure.INVALID_REQUEST,
                    "%s has format version %d, from a later Caravan. Upgrade this one.".formatted(file, version));
        }
        Ledger ledger = Ledger.decode(
                Wire.Snapshot.parseFrom(next(bytes).orElseThrow(() -> unreadable("has a damaged snapshot"))));
        while (bytes.hasRemaining()) {
            Optional<byte[]> batch = next(bytes);
            if (batch.isEmpty()) {
                LOG.warn(
                        "The event log ends in an unfinished write after index {}, which is left out. {}",
                        ledger.state().index(),
                        keepCopy());
                break;
            }
            ledger = ledger.apply(Wire.Batch.parseFrom(batch.get()));
        }
        return ledger;
    }

    private CaravanException unreadable(String what) {
        return new CaravanException(
                Failure.INVALID_REQUEST,
                "%s %s. Move it away to start; the other nodes still have the cluster's state.".formatted(file, what));
    }

    private static Optional<byte[]> next(ByteBuffer bytes) {
        int length = bytes.remaining() < HEADER_BYTES ? -1 : bytes.getInt();
        if (length < 0 || length > bytes.remaining() - Integer.BYTES) {
            return Optional.empty();
        }
        int checksum = bytes.getInt();
        byte[] content = new byte[length];
        bytes.get(content);
        return checksum == checksum(content) ? Optional.of(content) : Optional.empty();
    }

    private static ByteBuffer record(byte[] content) {
        return ByteBuffer.allocate(HEADER_BYTES + content.length)
                .putInt(content.length)
                .putInt(checksum(content))
                .put(content)
                .flip();
    }

    /** Never that of a run of zeros, which is what a file can end in after a power cut. */
    private static int checksum(byte[] content) {
        CRC32C crc = new CRC32C();
        crc.update(CHECKSUM_SEED);
        crc.update(content);
        return (int) crc.getValue();
    }

    private static void write(FileChannel out, ByteBuffer... buffers) throws IOException {
        while (buffers[buffers.length - 1].hasRemaining()) {
            out.write(buffers);
        }
        out.force(false);
    }
}
