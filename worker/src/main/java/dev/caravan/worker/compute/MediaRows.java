package dev.caravan.worker.compute;

import java.lang.foreign.MemorySegment;
import java.util.List;
import java.util.stream.IntStream;

/**
 * Rows of a picture or a sound, which stand where tokens' embeddings would.
 *
 * @param width floats in a row: the model's width, or with deepstack a multiple of it. 0 once no later stage needs the values
 * @param positions four runs of {@code count}, for a model that takes four positions a row; else empty
 * @param bothWays its rows see each other
 */
public record MediaRows(int count, int width, MemorySegment values, List<Integer> positions, boolean bothWays) {
    public MediaRows slice(int start, int rows) {
        List<Integer> kept = IntStream.range(0, positions.size() / count)
                .boxed()
                .flatMap(axis -> positions.subList(axis * count + start, axis * count + start + rows).stream())
                .toList();
        return new MediaRows(rows, width, values.asSlice(offsetOf(start), offsetOf(rows)), kept, bothWays);
    }

    MediaRows withoutValues() {
        return new MediaRows(count, 0, MemorySegment.NULL, positions, bothWays);
    }

    long offsetOf(int row) {
        return (long) row * width * Float.BYTES;
    }
}
