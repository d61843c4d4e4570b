package dev.caravan.worker.shard;

import dev.caravan.worker.compute.MediaRows;
import dev.caravan.worker.compute.Step;
import dev.caravan.worker.link.Frame;
import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.util.List;
import java.util.stream.IntStream;
import org.jspecify.annotations.Nullable;

/** A step's media rows on a link. */
final class MediaWire {
    private MemorySegment buffer = MemorySegment.NULL;

    static void write(@Nullable MediaRows rows, Frame frame) {
        frame.putInt(rows == null ? 0 : rows.count());
        if (rows != null) {
            frame.putInt(rows.width())
                    .putInt(rows.bothWays() ? 1 : 0)
                    .putInt(rows.positions().size());
            rows.positions().forEach(frame::putInt);
            frame.putBytes(rows.values(), 0, Math.toIntExact(rows.values().byteSize()));
        }
    }

    /** The values are valid until the next call. */
    void read(Frame frame, Step step) {
        int count = frame.getInt();
        if (count == 0) {
            return;
        }
        int width = frame.getInt();
        boolean bothWays = frame.getInt() != 0;
        List<Integer> positions =
                IntStream.range(0, frame.getInt()).mapToObj(_ -> frame.getInt()).toList();
        int bytes = count * width * Float.BYTES;
        if (buffer.byteSize() < bytes) {
            buffer = Arena.ofAuto().allocate(bytes, Long.BYTES);
        }
        frame.getBytes(buffer, 0, bytes);
        step.setMedia(new MediaRows(count, width, buffer.asSlice(0, bytes), positions, bothWays));
    }
}
