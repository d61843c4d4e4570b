package dev.caravan.worker.compute;

import static java.lang.foreign.ValueLayout.JAVA_FLOAT;

import dev.caravan.shared.gguf.Gguf;
import dev.caravan.shared.gguf.TensorInfo;
import java.io.IOException;
import java.lang.foreign.Arena;
import java.nio.channels.FileChannel;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;

/** A stage's weights for {@link BlockMixer}, read from its file: a pair before each attention, feed-forward and the head. */
record MixWeights(List<BlockMixer.Weights> attention, List<BlockMixer.Weights> feedForward, BlockMixer.Weights output) {
    static MixWeights read(Path path, Gguf header) throws IOException {
        List<BlockMixer.Weights> attention = new ArrayList<>();
        List<BlockMixer.Weights> feedForward = new ArrayList<>();
        try (FileChannel file = FileChannel.open(path)) {
            for (int layer = 0; layer < header.layerCount(); layer++) {
                attention.add(pair(file, header, "blk." + layer + ".attn"));
                feedForward.add(pair(file, header, "blk." + layer + ".ffn"));
            }
            return new MixWeights(attention, feedForward, pair(file, header, "output"));
        }
    }

    private static BlockMixer.Weights pair(FileChannel file, Gguf header, String part) throws IOException {
        return new BlockMixer.Weights(
                vector(file, header.tensor(part + "_res_score.weight").orElseThrow()),
                vector(file, header.tensor(part + "_norm.weight").orElseThrow()));
    }

    private static float[] vector(FileChannel file, TensorInfo tensor) throws IOException {
        try (Arena arena = Arena.ofConfined()) {
            return file.map(FileChannel.MapMode.READ_ONLY, tensor.offset(), tensor.size(0) * Float.BYTES, arena)
                    .toArray(JAVA_FLOAT);
        }
    }
}
