package dev.caravan.worker.compute;

import static java.lang.foreign.ValueLayout.JAVA_FLOAT;

import dev.caravan.shared.model.Shard;
import dev.caravan.shared.split.ShardKeys;
import dev.caravan.shared.state.InstanceOptions;
import dev.caravan.worker.llama.GgmlTensors;
import dev.caravan.worker.llama.LlamaBatch;
import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.util.List;

/**
 * A stage of Kimi K3. llama.cpp cannot be handed the inputs of earlier blocks, so they travel in the rows, and the hook
 * writes its own mix over each norm's output. The stage's file makes all its layers one block.
 */
final class BlockMixHook extends GraphHook implements Entrance, Outlet {
    private static final Name ATTENTION_INPUT = Name.of("attn_norm-", "");
    private static final Name AFTER_ATTENTION = Name.of("prefix_sum_attn-", "");
    private static final Name FEED_FORWARD_INPUT = Name.of("ffn_norm-", "");
    private static final Name LAYER_OUTPUT = Name.of("l_out-", "");
    private static final Name HEAD_INPUT = Name.of("result_norm", "");
    private static final int STOPS_PER_LAYER = 4;

    private final Rows rows;
    private final MixWeights weights;
    private final BlockMixer mixer;
    private final int firstLayer;
    private final int layers;
    private final int blockSize;
    private final boolean last;
    private final long partBytes;

    /** A run's rows as the graph has them, one part wide. */
    private final MemorySegment staged;

    private final boolean[] wantsLogits = new boolean[InstanceOptions.MAX_STEP_TOKENS];
    private int start;
    private int count;

    BlockMixHook(Shard.Pipeline stage, ShardHeader header, MixWeights weights, Rows rows, Arena arena) {
        super(STOPS_PER_LAYER * header.file().layerCount() + (stage.isDriver() ? 1 : 0));
        this.rows = rows;
        this.weights = weights;
        firstLayer = stage.startLayer();
        layers = header.file().layerCount();
        blockSize = (int) header.number(ShardKeys.MIXED_BLOCK_SIZE, 0);
        last = stage.isDriver();
        int width = weights.output().norm().length;
        mixer = new BlockMixer(width, rows.width() / width, (float)
                header.number(header.file().architecture() + ".attention.layer_norm_rms_epsilon", 0));
        partBytes = (long) width * Float.BYTES;
        staged = arena.allocate(partBytes * wantsLogits.length, Long.BYTES);
    }

    @Override
    public void begin(Step step) {
        for (int row = 0; row < step.size(); row++) {
            wantsLogits[row] = step.wantsLogits(row);
        }
    }

    @Override
    public void feed(LlamaBatch batch, int from, int end) {
        start = from;
        count = end - from;
        for (int row = 0; row < count; row++) {
            MemorySegment.copy(rows.values(), offsetOf(row), staged, row * partBytes, partBytes);
        }
        batch.readRows(count, staged.address(), false);
    }

    @Override
    public boolean givesLogits() {
        return last;
    }

    @Override
    public boolean isOutput(Step step, int row) {
        return last && step.wantsLogits(row);
    }

    @Override
    public List<GraphHook> hooks() {
        return List.of(this);
    }

    @Override
    boolean wants(long tensor) {
        return layerIn(tensor, ATTENTION_INPUT) >= 0
                || layerIn(tensor, AFTER_ATTENTION) >= 0
                || layerIn(tensor, FEED_FORWARD_INPUT) >= 0
                || layerIn(tensor, LAYER_OUTPUT) >= 0
                || (last && isNamed(tensor, HEAD_INPUT));
    }

    @Override
    boolean take(long tensor) {
        int layer;
        if ((layer = layerIn(tensor, ATTENTION_INPUT)) >= 0) {
            beforeAttention(tensor, layer);
        } else if ((layer = layerIn(tensor, AFTER_ATTENTION)) >= 0) {
            afterAttention(tensor, layer);
        } else if ((layer = layerIn(tensor, FEED_FORWARD_INPUT)) >= 0) {
            writeMix(tensor, 0, layer, weights.feedForward().get(layer), false);
        } else if ((layer = layerIn(tensor, LAYER_OUTPUT)) >= 0) {
            afterLayer(tensor, layer);
            return last || layer < layers - 1;
        } else {
            writeMix(tensor, 0, layers - 1, weights.output(), true);
        }
        return true;
    }

    /** A block's first layer files the residual away as the block's input, and starts a new one. */
    private void beforeAttention(long tensor, int layer) {
        for (int row = 0; row < count && startsBlock(layer); row++) {
            long newest = (partsAt(layer) - 1) * partBytes;
            MemorySegment.copy(rows.values(), offsetOf(row), rows.values(), offsetOf(row) + newest, partBytes);
        }
        writeMix(tensor, startsBlock(layer) ? 1 : 0, layer, weights.attention().get(layer), false);
    }

    /** llama.cpp starts a new residual in the file's first layer, which is wrong in the middle of a block. */
    private void afterAttention(long tensor, int layer) {
        readStaged(tensor);
        if (layer == 0 && !startsBlock(0)) {
            for (int row = 0; row < count; row++) {
                for (long at = 0; at < partBytes; at += Float.BYTES) {
                    float sum = staged.get(JAVA_FLOAT, row * partBytes + at)
                            + rows.values().get(JAVA_FLOAT, offsetOf(row) + at);
                    staged.set(JAVA_FLOAT, row * partBytes + at, sum);
                }
            }
            writeStaged(tensor, count);
        }
        keepResidual();
    }

    private void afterLayer(long tensor, int layer) {
        readStaged(tensor);
        keepResidual();
        if (layer + 1 < layers && startsBlock(layer + 1)) {
            staged.asSlice(0, count * partBytes).fill((byte) 0);
            writeStaged(tensor, count);
        }
    }

    private void writeMix(long tensor, int firstPart, int layer, BlockMixer.Weights pair, boolean onlyOutputs) {
        int written = 0;
        for (int row = 0; row < count; row++) {
            if (!onlyOutputs || wantsLogits[start + row]) {
                float[] mixed = mixer.normalizedMix(rows.values(), offsetOf(row), firstPart, partsAt(layer), pair);
                MemorySegment.copy(mixed, 0, staged, JAVA_FLOAT, written++ * partBytes, mixed.length);
            }
        }
        writeStaged(tensor, written);
    }

    private void keepResidual() {
        for (int row = 0; row < count; row++) {
            MemorySegment.copy(staged, row * partBytes, rows.values(), offsetOf(row), partBytes);
        }
    }

    private void readStaged(long tensor) {
        GgmlTensors.read(tensor, staged.address(), RowsHook.requireSize(tensor, count * partBytes));
    }

    private void writeStaged(long tensor, int rowCount) {
        GgmlTensors.write(tensor, staged.address(), RowsHook.requireSize(tensor, rowCount * partBytes));
    }

    private boolean startsBlock(int layer) {
        return (firstLayer + layer) % blockSize == 0;
    }

    /** The residual, and the input of every block so far. */
    private int partsAt(int layer) {
        return 2 + (firstLayer + layer) / blockSize;
    }

    private long offsetOf(int row) {
        return rows.bytesOf(start + row);
    }
}
