package dev.caravan.worker.cache;

import java.io.IOException;
import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.lang.foreign.ValueLayout;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.nio.channels.FileChannel;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
import java.util.List;
import java.util.function.Consumer;
import java.util.zip.CRC32C;

/**
 * A disk cache file: a magic number, a version, a CRC-32C of the rest, a stamp of its {@link Provenance},
 * then sections, each a tag, a length and bytes. Version 1 has no stamp. It is mapped, so that a long prefix needs no second copy in memory.
 */
final class SpillFile {
    static final int VERSION = 2;

    private static final int MAGIC = 0x4b565243;
    private static final int HEADER_BYTES = 12;
    private static final int SECTION_HEADER_BYTES = 12;
    private static final int CHECKSUM_CHUNK = 1 << 26;
    private static final ValueLayout.OfInt INT = ValueLayout.JAVA_INT_UNALIGNED.withOrder(ByteOrder.LITTLE_ENDIAN);
    private static final ValueLayout.OfLong LONG = ValueLayout.JAVA_LONG_UNALIGNED.withOrder(ByteOrder.LITTLE_ENDIAN);

    record Section(int tag, long bytes, Consumer<MemorySegment> writer) {
        static Section of(int tag, MemorySegment content) {
            return new Section(tag, content.byteSize(), target -> target.copyFrom(content));
        }
    }

    interface SectionReader {
        /** The bytes are valid only during the call. Returns false to refuse the file. */
        boolean read(int tag, MemorySegment bytes);
    }

    private SpillFile() {}

    static long sizeOf(List<Section> sections) {
        return HEADER_BYTES
                + Long.BYTES
                + sections.stream()
                        .mapToLong(section -> SECTION_HEADER_BYTES + section.bytes())
                        .sum();
    }

    static void write(Path file, long stamp, List<Section> sections) throws IOException {
        try (FileChannel channel = FileChannel.open(file, StandardOpenOption.READ, StandardOpenOption.WRITE);
                Arena arena = Arena.ofConfined()) {
            allocate(channel, sizeOf(sections));
            MemorySegment content = channel.map(FileChannel.MapMode.READ_WRITE, 0, sizeOf(sections), arena);
            content.set(LONG, HEADER_BYTES, stamp);
            long at = HEADER_BYTES + Long.BYTES;
            for (Section section : sections) {
                content.set(INT, at, section.tag());
                content.set(LONG, at + Integer.BYTES, section.bytes());
                section.writer().accept(content.asSlice(at + SECTION_HEADER_BYTES, section.bytes()));
                at += SECTION_HEADER_BYTES + section.bytes();
            }
            content.set(INT, 0, MAGIC);
            content.set(INT, 4, VERSION);
            content.set(INT, 8, checksum(content));
        }
    }

    /** Returns false, having read nothing, if the file is damaged, or of another provenance or a later version. */
    static boolean read(Path file, long stamp, SectionReader reader) throws IOException {
        try (FileChannel channel = FileChannel.open(file);
                Arena arena = Arena.ofConfined()) {
            MemorySegment content = channel.map(FileChannel.MapMode.READ_ONLY, 0, channel.size(), arena);
            if (content.byteSize() < HEADER_BYTES + Long.BYTES || content.get(INT, 0) != MAGIC) {
                return false;
            }
            int version = content.get(INT, 4);
            if ((version != 1 && version != VERSION)
                    || stamp != (version == 1 ? Provenance.OF_VERSION_ONE.stamp() : content.get(LONG, HEADER_BYTES))
                    || content.get(INT, 8) != checksum(content)) {
                return false;
            }
            for (long at = version == 1 ? HEADER_BYTES : HEADER_BYTES + Long.BYTES; at < content.byteSize(); ) {
                long bytes = content.get(LONG, at + Integer.BYTES);
                if (!reader.read(content.get(INT, at), content.asSlice(at + SECTION_HEADER_BYTES, bytes))) {
                    return false;
                }
                at += SECTION_HEADER_BYTES + bytes;
            }
            return true;
        }
    }

    /** A full disk fails a plain write, but kills the process that first touches a mapped page. */
    private static void allocate(FileChannel channel, long bytes) throws IOException {
        ByteBuffer zeros = ByteBuffer.allocate((int) Math.min(bytes, 1 << 20));
        for (long at = 0; at < bytes; ) {
            at += channel.write(zeros.clear().limit((int) Math.min(zeros.capacity(), bytes - at)), at);
        }
    }

    private static int checksum(MemorySegment content) {
        CRC32C crc = new CRC32C();
        for (long at = HEADER_BYTES; at < content.byteSize(); at += CHECKSUM_CHUNK) {
            crc.update(content.asSlice(at, Math.min(CHECKSUM_CHUNK, content.byteSize() - at))
                    .asByteBuffer());
        }
        return (int) crc.getValue();
    }
}
