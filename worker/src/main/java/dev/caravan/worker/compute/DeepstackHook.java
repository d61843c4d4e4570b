package dev.caravan.worker.compute;

import static java.lang.foreign.ValueLayout.JAVA_FLOAT;

import dev.caravan.worker.llama.GgmlTensors;
import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.util.Objects;
import org.jspecify.annotations.Nullable;

/**
 * Qwen3-VL adds a further part of each picture row after each of its first layers. A cut file knows nothing of that, so
 * text rows stay narrow, and any cut serves for pictures too.
 */
final class DeepstackHook extends GraphHook {
    private static final Name LAYER_OUTPUT = Name.of("l_out-", "");
    /** Published models have three. */
    private static final int MOST_PARTS = 8;

    private final Rows rows;
    private final int firstLayer;
    private final int layers;
    private final boolean leavesEarly;
    private @Nullable MediaRows media;
    private int hookedLayers;

    /** With {@code leavesEarly}, another hook takes the last layer's output, and puts it among the rows. */
    DeepstackHook(Rows rows, int firstLayer, int layers, boolean leavesEarly) {
        super(0);
        this.rows = rows;
        this.firstLayer = firstLayer;
        this.layers = layers;
        this.leavesEarly = leavesEarly;
    }

    static boolean serves(String architecture, int extraParts) {
        return architecture.startsWith("qwen3vl") && extraParts <= MOST_PARTS;
    }

    void begin(@Nullable MediaRows step) {
        media = step;
        hookedLayers = Math.clamp(partsLeft(), 0, leavesEarly ? layers - 1 : layers);
        expectCalls(hookedLayers);
    }

    /** Returns whether a later stage has parts to add. */
    boolean finish() {
        if (leavesEarly && partsLeft() >= layers) {
            add(layers - 1, rows.values());
        }
        return partsLeft() > layers;
    }

    @Override
    boolean wants(long tensor) {
        int layer = hookedLayers == 0 ? -1 : layerIn(tensor, LAYER_OUTPUT);
        return layer >= 0 && layer < hookedLayers;
    }

    @Override
    boolean take(long tensor) {
        try (Arena arena = Arena.ofConfined()) {
            MemorySegment output = arena.allocate(
                    RowsHook.requireSize(
                            tensor, rows.bytesOf(Objects.requireNonNull(media).count())),
                    Long.BYTES);
            GgmlTensors.read(tensor, output.address(), output.byteSize());
            add(layerIn(tensor, LAYER_OUTPUT), output);
            GgmlTensors.write(tensor, output.address(), output.byteSize());
        }
        return true;
    }

    private int partsLeft() {
        return media == null ? 0 : media.width() / rows.width() - 1 - firstLayer;
    }

    private void add(int layer, MemorySegment output) {
        MediaRows source = Objects.requireNonNull(media);
        for (int row = 0; row < source.count(); row++) {
            MemorySegment target = output.asSlice(rows.bytesOf(row), rows.bytesOf(1));
            float[] sum = target.toArray(JAVA_FLOAT);
            float[] part = source.values()
                    .asSlice(source.offsetOf(row) + rows.bytesOf(1 + firstLayer + layer), rows.bytesOf(1))
                    .toArray(JAVA_FLOAT);
            for (int i = 0; i < sum.length; i++) {
                sum[i] += part[i];
            }
            target.copyFrom(MemorySegment.ofArray(sum));
        }
    }
}
