package dev.caravan.worker.library;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.worker.transfer.ByteSink;
import dev.caravan.worker.transfer.ByteSource;
import dev.caravan.worker.transfer.Extent;
import dev.caravan.worker.transfer.Range;
import dev.caravan.worker.transfer.Region;
import java.io.IOException;
import java.io.InputStream;
import java.io.InterruptedIOException;
import java.nio.ByteBuffer;
import java.nio.file.Files;
import java.nio.file.Path;
import java.security.MessageDigest;
import java.util.HexFormat;
import java.util.List;
import java.util.stream.Collectors;
import java.util.zip.CRC32C;

/** The parts of a GGUF that a user keeps on this machine, as they were when first seen. */
public final class LocalFiles implements ByteSource {
    private static final int BLOCK_BYTES = 1 << 20;

    private final List<FileStamp> parts;
    private final String stamp;

    LocalFiles(List<FileStamp> parts) {
        this.parts = parts;
        this.stamp = parts.stream().map(FileStamp::describe).collect(Collectors.joining("\n"));
    }

    /** The path that llama.cpp opens; it finds the other parts by their names. */
    public Path first() {
        return parts.getFirst().path();
    }

    public ModelHeader header() throws IOException {
        for (FileStamp part : parts) {
            if (part.bytes() < 0) {
                throw new CaravanException(Failure.INVALID_REQUEST, Folders.nameOf(part.path()) + " is missing.");
            }
        }
        return ModelHeader.read(
                parts.stream()
                        .map(part -> new ModelHeader.Part(Folders.nameOf(part.path()), part.bytes()))
                        .toList(),
                this);
    }

    /** Differs after any write to the files, and also after a copy or a move. */
    String stamp() {
        return stamp;
    }

    long bytes() {
        return parts.stream().mapToLong(FileStamp::bytes).sum();
    }

    /** Of every byte. It hashes each block's CRC-32C, which keeps up with any disk. */
    String digest() throws IOException {
        MessageDigest digest = ModelHeader.sha256();
        byte[] block = new byte[BLOCK_BYTES];
        for (FileStamp part : parts) {
            try (InputStream in = Files.newInputStream(part.path())) {
                for (int count; (count = in.readNBytes(block, 0, block.length)) > 0; ) {
                    if (Thread.currentThread().isInterrupted()) {
                        throw new InterruptedIOException();
                    }
                    CRC32C crc = new CRC32C();
                    crc.update(block, 0, count);
                    digest.update(ByteBuffer.allocate(Long.BYTES)
                            .putLong(crc.getValue())
                            .array());
                }
            }
        }
        if (!isCurrent()) {
            throw new IOException(Folders.nameOf(first()) + " has changed");
        }
        return HexFormat.of().formatHex(digest.digest());
    }

    boolean isCurrent() {
        return parts.stream().allMatch(FileStamp::isCurrent);
    }

    @Override
    public void read(Region region, List<Range> wanted, ByteSink sink) throws IOException {
        FileStamp part = parts.get(region.part());
        if (!part.isCurrent()) {
            throw new IOException(Folders.nameOf(part.path()) + " has changed");
        }
        new Extent(Region.contiguous(region.part(), 0, part.bytes()), part.bytes(), 0)
                .read(part.path(), region, wanted, sink);
    }
}
