package dev.caravan.bench.model;

import dev.caravan.shared.gguf.Gguf;
import dev.caravan.shared.gguf.TensorInfo;
import java.io.IOException;
import java.io.RandomAccessFile;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.nio.file.Path;
import java.util.List;
import java.util.Objects;
import java.util.regex.Pattern;

/** Makes a random model write plain words, with a few likely ones at each step, so that samplers have their usual work. */
final class PlainWords {
    /** A space, as the two kinds of tokenizer write it, and then letters. */
    private static final Pattern WORD = Pattern.compile("[\u0120\u2581][a-z]{2,}");

    private static final float SPREAD = 4;
    private static final int BLOCK_BYTES = 18;

    private PlainWords() {}

    /** Widens their logits, by the scales of their rows in an output table of Q4_0. */
    static void favourIn(Path model) throws IOException {
        Gguf header = Gguf.open(model);
        List<String> tokens = Objects.requireNonNull(header.metadata().get("tokenizer.ggml.tokens"))
                .texts();
        TensorInfo table = header.tensor("output.weight").orElseThrow();
        int rowBytes = (int) table.type().bytesFor(table.size(0));
        ByteBuffer rows = ByteBuffer.allocate(Math.toIntExact(table.bytes())).order(ByteOrder.LITTLE_ENDIAN);
        try (RandomAccessFile file = new RandomAccessFile(model.toFile(), "rw")) {
            file.seek(table.offset());
            file.readFully(rows.array());
            for (int at = 0; at < rows.limit(); at += BLOCK_BYTES) {
                if (WORD.matcher(tokens.get(at / rowBytes)).matches()) {
                    rows.putShort(at, Float.floatToFloat16(SPREAD * Float.float16ToFloat(rows.getShort(at))));
                }
            }
            file.seek(table.offset());
            file.write(rows.array());
        }
    }
}
