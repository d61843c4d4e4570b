package dev.caravan.worker.convert;

import static java.nio.charset.StandardCharsets.ISO_8859_1;

import com.google.protobuf.ByteString;
import java.io.IOException;
import java.nio.BufferUnderflowException;
import java.nio.ByteBuffer;
import java.util.Set;
import org.jspecify.annotations.Nullable;

/**
 * The header and the packets of a WebM file's Opus track. A browser records without knowing the size of the file or of its
 * clusters, so each container is entered, and its size is ignored.
 */
final class WebmPackets implements SoundDecoder.Packets {
    /** The segment, its tracks, a track, a cluster and a block's group. */
    private static final Set<Long> CONTAINERS = Set.of(0x18538067L, 0x1654AE6BL, 0xAEL, 0x1F43B675L, 0xA0L);

    private static final Set<Long> BLOCKS = Set.of(0xA1L, 0xA3L);
    private static final long TRACK_NUMBER = 0xD7;
    private static final long CODEC_HEADER = 0x63A2;
    private static final ByteBuffer OPUS = ISO_8859_1.encode("OpusHead");
    private static final int LACING = 0x06;

    private final ByteBuffer file;
    private long lastTrack;
    private long opusTrack = -1;

    WebmPackets(byte[] file) {
        this.file = ByteBuffer.wrap(file);
    }

    /** A recording that was cut off ends with its last whole packet. */
    @Override
    public byte @Nullable [] next() throws IOException {
        try {
            while (true) {
                long id = number(file, true);
                long size = number(file, false);
                if (CONTAINERS.contains(id)) {
                    continue;
                }
                if (size > file.remaining()) {
                    return null;
                }
                ByteBuffer element = file.slice(file.position(), (int) size);
                file.position(file.position() + (int) size);
                if (isPacket(id, element)) {
                    return ByteString.copyFrom(element).toByteArray();
                }
            }
        } catch (BufferUnderflowException ended) {
            return null;
        }
    }

    /** If so, the element is left at the packet's start. */
    private boolean isPacket(long id, ByteBuffer element) throws IOException {
        if (id == TRACK_NUMBER) {
            lastTrack = element.get(element.limit() - 1);
        } else if (id == CODEC_HEADER && opusTrack < 0 && element.mismatch(OPUS) == OPUS.limit()) {
            opusTrack = lastTrack;
            return true;
        } else if (BLOCKS.contains(id) && number(element, false) == opusTrack) {
            // Its time comes before its flags.
            element.getShort();
            if ((element.get() & LACING) != 0) {
                throw new IOException("A block holds several packets");
            }
            return true;
        }
        return false;
    }

    /** Its leading zeros count the bytes that follow. An id keeps the bit that ends them. */
    private static long number(ByteBuffer from, boolean isId) throws IOException {
        int first = Byte.toUnsignedInt(from.get());
        if (first == 0) {
            throw new IOException("A number is too long");
        }
        int more = Integer.numberOfLeadingZeros(first) - (Integer.SIZE - Byte.SIZE);
        long value = isId ? first : first ^ Integer.highestOneBit(first);
        for (; more > 0; more--) {
            value = value << Byte.SIZE | Byte.toUnsignedInt(from.get());
        }
        return value;
    }
}
