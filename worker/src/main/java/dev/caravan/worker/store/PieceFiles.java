package dev.caravan.worker.store;

import dev.caravan.proto.store.Manifest;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.worker.disk.WholeFiles;
import dev.caravan.worker.transfer.BatchingSink;
import dev.caravan.worker.transfer.ByteSink;
import dev.caravan.worker.transfer.ByteSource;
import dev.caravan.worker.transfer.Extent;
import dev.caravan.worker.transfer.Gaps;
import dev.caravan.worker.transfer.Range;
import dev.caravan.worker.transfer.Region;
import java.io.IOException;
import java.io.RandomAccessFile;
import java.nio.ByteBuffer;
import java.nio.channels.FileChannel;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.atomic.AtomicLongArray;
import java.util.stream.IntStream;
import java.util.zip.CRC32C;

/**
 * Files that are filled piece by piece, with each piece's checksum beside them. A piece written before this process
 * started counts only once its checksum has been seen to match, so nothing needs to be synced and a crash, a full
 * disk or a damaged block costs only the pieces that it touched.
 */
final class PieceFiles implements ByteSource {
    private static final String CHECKSUMS = "checksums";

    // Flags above the 32 bits of a piece's checksum. Only the first is stored.
    private static final long WRITTEN = 1L << 32;
    private static final long CHECKED = 1L << 33;

    private final Path folder;
    private final List<Manifest.File> files;
    private final List<Piece> pieces;
    private final AtomicLongArray states;

    PieceFiles(Path folder, Manifest manifest) throws IOException {
        this.folder = folder;
        this.files = manifest.getFilesList();
        this.pieces = manifest.getPiecesList().stream().map(Piece::decode).toList();
        this.states = new AtomicLongArray(pieces.size());
        if (Files.exists(folder.resolve(CHECKSUMS))) {
            ByteBuffer stored = ByteBuffer.wrap(Files.readAllBytes(folder.resolve(CHECKSUMS)));
            for (int index = 0; index < pieces.size() && stored.remaining() >= Long.BYTES; index++) {
                states.set(index, stored.getLong() & ~CHECKED);
            }
        }
    }

    List<Piece> pieces() {
        return pieces;
    }

    Path path(int file) {
        return folder.resolve(files.get(file).getName());
    }

    long totalBytes() {
        return pieces.stream().mapToLong(Piece::length).sum();
    }

    long writtenBytes() {
        return IntStream.range(0, pieces.size())
                .filter(index -> states.get(index) != 0)
                .mapToLong(index -> pieces.get(index).length())
                .sum();
    }

    /** Gives each file its size, and returns the indexes of the pieces that are absent or damaged. */
    List<Integer> missing() throws IOException {
        Files.createDirectories(folder);
        for (int index = 0; index < files.size(); index++) {
            if (path(index).toFile().length() != files.get(index).getBytes()) {
                try (var file = new RandomAccessFile(path(index).toFile(), "rw")) {
                    file.setLength(files.get(index).getBytes());
                }
                doubtAll();
            }
        }
        List<Integer> missing = new ArrayList<>();
        for (int index = 0; index < pieces.size(); index++) {
            if (!isIntact(index)) {
                missing.add(index);
            }
        }
        return missing;
    }

    /** Has every piece checked again before its next use. */
    private void doubtAll() {
        IntStream.range(0, pieces.size()).forEach(index -> states.updateAndGet(index, state -> state & ~CHECKED));
    }

    void discardAll() throws IOException {
        IntStream.range(0, pieces.size()).forEach(index -> states.set(index, 0));
        Files.deleteIfExists(folder.resolve(CHECKSUMS));
    }

    interface Content {
        void writeTo(ByteSink piece) throws IOException;
    }

    /** Writes all of a piece and records its checksum. A failure of the disk is not worth a retry, so it is lasting. */
    void write(int index, Content content) throws IOException {
        Piece piece = pieces.get(index);
        try (FileChannel file = FileChannel.open(path(piece.file()), StandardOpenOption.WRITE)) {
            BatchingSink sink =
                    new BatchingSink((position, bytes) -> writeFully(file, piece.target() + position, bytes));
            content.writeTo(sink);
            sink.flush();
        }
        long state = WRITTEN | checksum(piece);
        try (FileChannel sums =
                FileChannel.open(folder.resolve(CHECKSUMS), StandardOpenOption.WRITE, StandardOpenOption.CREATE)) {
            writeFully(
                    sums,
                    (long) index * Long.BYTES,
                    ByteBuffer.allocate(Long.BYTES).putLong(0, state));
        }
        states.set(index, state | CHECKED);
    }

    @Override
    public void read(Region region, List<Range> wanted, ByteSink sink) throws IOException {
        Gaps gaps = new Gaps(wanted);
        for (int index = 0; index < pieces.size() && !gaps.isEmpty(); index++) {
            Piece piece = pieces.get(index);
            if (piece.source() != null) {
                Extent held = new Extent(piece.source(), piece.length(), piece.target());
                if (held.mayHold(region, wanted) && isIntact(index)) {
                    gaps.fill((other, ranges, to) -> held.read(path(piece.file()), other, ranges, to), region, sink);
                }
            }
        }
    }

    private boolean isIntact(int index) throws IOException {
        long state = states.get(index);
        if (state == 0 || (state & CHECKED) != 0) {
            return state != 0;
        }
        boolean intact =
                Files.exists(path(pieces.get(index).file())) && (WRITTEN | checksum(pieces.get(index))) == state;
        states.compareAndSet(index, state, intact ? state | CHECKED : 0);
        return intact;
    }

    private long checksum(Piece piece) throws IOException {
        CRC32C crc = new CRC32C();
        ByteBuffer buffer = ByteBuffer.allocate((int) Math.min(piece.length(), BatchingSink.BATCH_BYTES));
        try (FileChannel file = FileChannel.open(path(piece.file()))) {
            for (long done = 0; done < piece.length(); ) {
                buffer.clear().limit((int) Math.min(buffer.capacity(), piece.length() - done));
                if (file.read(buffer, piece.target() + done) < 0) {
                    break;
                }
                done += buffer.position();
                crc.update(buffer.flip());
            }
        }
        return crc.getValue();
    }

    private void writeFully(FileChannel file, long offset, ByteBuffer bytes) {
        try {
            while (bytes.hasRemaining()) {
                offset += file.write(bytes, offset);
            }
        } catch (IOException e) {
            throw new CaravanException(
                    Failure.INTERNAL, "Could not write to %s: %s".formatted(folder, WholeFiles.reasonOf(e)), e);
        }
    }
}
