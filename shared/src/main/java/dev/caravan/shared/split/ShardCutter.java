package dev.caravan.shared.split;

import java.io.EOFException;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.channels.FileChannel;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
import java.util.List;

/** Makes a cut file from a model on this disk. */
public final class ShardCutter {
    private static final int BUFFER_BYTES = 1 << 20;

    private ShardCutter() {}

    public static Path write(ShardPlan.CutFile plan, List<Path> parts, Path target) throws IOException {
        try (FileChannel out = FileChannel.open(
                target, StandardOpenOption.CREATE, StandardOpenOption.WRITE, StandardOpenOption.TRUNCATE_EXISTING)) {
            writeAt(out, ByteBuffer.allocate(1), plan.bytes() - 1);
            writeAt(out, plan.header().asReadOnlyByteBuffer(), 0);
            ByteBuffer buffer = ByteBuffer.allocate(BUFFER_BYTES);
            for (int part = 0; part < parts.size(); part++) {
                try (FileChannel in = FileChannel.open(parts.get(part))) {
                    for (ShardPlan.Copy copy : plan.copies()) {
                        if (copy.part() == part) {
                            copy(copy, in, out, buffer);
                        }
                    }
                } catch (EOFException _) {
                    throw new EOFException(parts.get(part) + " is cut short");
                }
            }
        }
        return target;
    }

    /** A cut by columns has a short run in each row, so as many runs as fit are read at once, and the gaps are closed. */
    private static void copy(ShardPlan.Copy copy, FileChannel in, FileChannel out, ByteBuffer buffer)
            throws IOException {
        for (long done = 0; done < copy.bytes(); done += buffer.limit()) {
            long run = done / copy.runBytes();
            long inRun = done % copy.runBytes();
            int length = (int) Math.min(BUFFER_BYTES, copy.runBytes() - inRun);
            long fitting = inRun == 0 && copy.stride() >= length ? 1 + (BUFFER_BYTES - length) / copy.stride() : 1;
            int runs = (int) Math.min(fitting, copy.runCount() - run);
            buffer.clear().limit((int) ((runs - 1) * copy.stride()) + length);
            while (buffer.hasRemaining()) {
                if (in.read(buffer, copy.offset() + run * copy.stride() + inRun + buffer.position()) < 0) {
                    throw new EOFException();
                }
            }
            for (int next = 1; next < runs; next++) {
                buffer.put(next * length, buffer, (int) (next * copy.stride()), length);
            }
            writeAt(out, buffer.position(0).limit(runs * length), copy.target() + done);
        }
    }

    private static void writeAt(FileChannel out, ByteBuffer bytes, long position) throws IOException {
        for (long at = position; bytes.hasRemaining(); ) {
            at += out.write(bytes, at);
        }
    }
}
