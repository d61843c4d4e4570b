package dev.caravan.master.membership;

import java.io.DataInput;
import java.io.DataOutput;
import java.io.DataOutputStream;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.net.InetAddress;
import java.util.Arrays;
import org.jgroups.blocks.cs.Connection;
import org.jgroups.util.ByteArrayDataInputStream;
import org.jgroups.util.ByteArrayDataOutputStream;
import org.jgroups.util.UUID;

/**
 * What a link carries: a length, then that many bytes. A JGroups message starts with its version, so the mesh's own
 * frames start with two bytes that are no version.
 */
final class Frames {
    /** Far above a fragment of a message, or a report. */
    private static final int MAX_BYTES = 16 << 20;

    private static final short REPORT = 0;
    private static final short RELAYED = 1;

    sealed interface Frame {}

    record Reported(Report report) implements Frame {}

    @SuppressWarnings("ArrayRecordComponent")
    record Direct(byte[] message) implements Frame {}

    @SuppressWarnings("ArrayRecordComponent")
    record Relayed(UUID to, int hopsLeft, byte[] message) implements Frame {}

    @FunctionalInterface
    interface Content {
        void writeTo(DataOutput out) throws IOException;
    }

    private Frames() {}

    static byte[] report(Report report) {
        return bytes(out -> {
            out.writeShort(REPORT);
            report.writeTo(out);
        });
    }

    static byte[] relayed(UUID to, int hopsLeft, byte[] message) {
        return bytes(out -> {
            out.writeShort(RELAYED);
            to.writeTo(out);
            out.writeByte(hopsLeft);
            out.write(message);
        });
    }

    static void write(byte[] frame, DataOutputStream out) throws IOException {
        out.writeInt(frame.length);
        out.write(frame);
    }

    static Frame read(DataInput in) throws IOException {
        int length = in.readInt();
        if (length < Short.BYTES || length > MAX_BYTES) {
            throw new IOException(length == Connection.GRACEFUL_CLOSE ? "Closed" : "A frame of " + length + " bytes");
        }
        byte[] frame = new byte[length];
        in.readFully(frame);
        ByteArrayDataInputStream content = new ByteArrayDataInputStream(frame);
        return switch (content.readShort()) {
            case REPORT -> new Reported(Report.read(content));
            case RELAYED ->
                new Relayed(
                        readId(content),
                        content.readUnsignedByte(),
                        Arrays.copyOfRange(frame, content.position(), length));
            default -> new Direct(frame);
        };
    }

    static byte[] bytes(Content content) {
        ByteArrayDataOutputStream out = new ByteArrayDataOutputStream(256).growExponentially(true);
        try {
            content.writeTo(out);
        } catch (IOException e) {
            throw new UncheckedIOException(e);
        }
        return Arrays.copyOf(out.buffer(), out.position());
    }

    static UUID readId(DataInput in) throws IOException {
        UUID id = new UUID();
        id.readFrom(in);
        return id;
    }

    static void writeAddress(InetAddress address, DataOutput out) throws IOException {
        byte[] bytes = address.getAddress();
        out.writeByte(bytes.length);
        out.write(bytes);
    }

    static InetAddress readAddress(DataInput in) throws IOException {
        byte[] bytes = new byte[in.readUnsignedByte()];
        in.readFully(bytes);
        return InetAddress.getByAddress(bytes);
    }
}
