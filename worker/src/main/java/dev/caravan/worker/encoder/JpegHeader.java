package dev.caravan.worker.encoder;

import com.google.common.primitives.Shorts;
import com.google.protobuf.ByteString;
import java.nio.ByteBuffer;
import java.util.Arrays;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import javax.imageio.plugins.jpeg.JPEGHuffmanTable;

/**
 * What a JPEG says before its first scan.
 *
 * @param scanAt where that scan starts, or -1 if none was found
 */
record JpegHeader(boolean progressive, boolean hasHuffmanTables, int scanAt) {
    private static final int MARKER = 0xff;
    private static final int PROGRESSIVE = 0xc2;
    private static final int HUFFMAN_TABLES = 0xc4;
    private static final int SCAN = 0xda;
    private static final int LONGEST_CODE = 16;

    static JpegHeader of(ByteString file) {
        Set<Integer> seen = new HashSet<>();
        int at = 2;
        while (at + 4 <= file.size() && unsigned(file, at) == MARKER) {
            int kind = unsigned(file, at + 1);
            if (kind == SCAN) {
                return new JpegHeader(seen.contains(PROGRESSIVE), seen.contains(HUFFMAN_TABLES), at);
            }
            seen.add(kind);
            at += kind == MARKER ? 1 : 2 + (unsigned(file, at + 2) << Byte.SIZE | unsigned(file, at + 3));
        }
        return new JpegHeader(true, true, -1);
    }

    /** A webcam's frames leave out the tables that the standard suggests, and decoders are expected to know them. */
    ByteString completed(ByteString file) {
        return hasHuffmanTables
                ? file
                : ByteString.copyFrom(List.of(
                        file.substring(0, scanAt),
                        segmentOf(0x00, JPEGHuffmanTable.StdDCLuminance),
                        segmentOf(0x01, JPEGHuffmanTable.StdDCChrominance),
                        segmentOf(0x10, JPEGHuffmanTable.StdACLuminance),
                        segmentOf(0x11, JPEGHuffmanTable.StdACChrominance),
                        file.substring(scanAt)));
    }

    private static ByteString segmentOf(int classAndId, JPEGHuffmanTable table) {
        int length = 3 + LONGEST_CODE + table.getValues().length;
        ByteBuffer segment = ByteBuffer.allocate(2 + length)
                .put((byte) MARKER)
                .put((byte) HUFFMAN_TABLES)
                .putShort((short) length)
                .put((byte) classAndId);
        for (short value : Shorts.concat(Arrays.copyOf(table.getLengths(), LONGEST_CODE), table.getValues())) {
            segment.put((byte) value);
        }
        return ByteString.copyFrom(segment.array());
    }

    private static int unsigned(ByteString file, int at) {
        return Byte.toUnsignedInt(file.byteAt(at));
    }
}
