package dev.caravan.shared.gguf;

import java.io.IOException;
import java.io.RandomAccessFile;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Collections;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.PrimitiveIterator;
import java.util.SplittableRandom;
import java.util.function.Consumer;
import java.util.stream.IntStream;

/** Writes a model with random weights and a working tokenizer, for benchmarks and tests. */
public final class RandomModel {
    private static final int NORMAL = 1;
    private static final int UNKNOWN = 2;
    private static final int CONTROL = 3;
    private static final int BYTE = 6;
    private static final int NON_ASCII_BYTES = 128;
    private static final int FIRST_NON_ASCII_TOKEN = 5 + 128;
    private static final int BUFFER_BYTES = 1 << 20;

    private final String architecture;
    private final Map<String, GgufValue> metadata = new LinkedHashMap<>();
    private final List<TensorInfo> tensors = new ArrayList<>();

    public RandomModel(String architecture) {
        this.architecture = architecture;
        put("general.architecture", architecture);
    }

    public RandomModel put(String key, Object value) {
        metadata.put(key, GgufValue.of(value));
        return this;
    }

    /** Sets one of the architecture's own keys. */
    public RandomModel set(String key, Object value) {
        return put(architecture + "." + key, value);
    }

    /** Adds a tensor of F32, Q4_0, Q4_K or Q6_K, or of I32 for a table of experts. Any type will do for {@link #writeSparse}. */
    public RandomModel tensor(String name, GgmlType type, long... shape) {
        tensors.add(TensorInfo.of(name, type, shape));
        return this;
    }

    /** ChatML's markers, every byte, and then words in order of length, each of which is one token. At least 300. */
    public RandomModel vocabulary(int size) {
        List<String> tokens = new ArrayList<>(List.of("<unk>", "<s>", "</s>", "<|im_start|>", "<|im_end|>"));
        List<Integer> kinds = new ArrayList<>(List.of(UNKNOWN, CONTROL, CONTROL, CONTROL, CONTROL));
        for (int value = 0; value < 256; value++) {
            tokens.add("<0x%02X>".formatted(value));
            kinds.add(BYTE);
        }
        tokens.add("▁");
        for (int stem = tokens.size() - 1; tokens.size() < size; stem++) {
            for (char letter = 'a'; letter <= 'z' && tokens.size() < size; letter++) {
                tokens.add(tokens.get(stem) + letter);
            }
        }
        kinds.addAll(Collections.nCopies(size - kinds.size(), NORMAL));
        return put("tokenizer.ggml.model", "llama")
                .put("tokenizer.ggml.tokens", tokens)
                .put("tokenizer.ggml.scores", Collections.nCopies(size, 0f))
                .put("tokenizer.ggml.token_type", kinds);
    }

    /** Writes the header alone. The weights are a hole in the file, which reads as zeros and takes no space. */
    public Path writeSparse(Path file) throws IOException {
        return GgufLayout.of(metadata, tensors).writeSparse(file);
    }

    public Path write(Path file, long seed) throws IOException {
        GgufLayout layout = GgufLayout.of(metadata, tensors);
        SplittableRandom random = new SplittableRandom(seed);
        ByteBuffer buffer = ByteBuffer.allocate((int) Math.min(BUFFER_BYTES, layout.fileBytes()))
                .order(ByteOrder.LITTLE_ENDIAN);
        try (RandomAccessFile out = new RandomAccessFile(file.toFile(), "rw")) {
            out.setLength(0);
            out.write(layout.header().toByteArray());
            for (TensorInfo tensor : layout.tensors()) {
                out.seek(tensor.offset());
                Consumer<ByteBuffer> filler = fillerOf(tensor, random);
                long blockBytes = tensor.type().bytesFor(tensor.type().blockValues());
                for (long left = tensor.bytes(); left > 0; left -= buffer.limit()) {
                    filler.accept(buffer.clear().limit((int) Math.min(left, BUFFER_BYTES / blockBytes * blockBytes)));
                    out.write(buffer.array(), 0, buffer.limit());
                }
            }
            for (TensorInfo table : layout.tensors()) {
                if (table.type() != GgmlType.F32
                        && List.of("token_embd.weight", "output.weight").contains(table.name())) {
                    // With a logit of 0, half a character is never among the likeliest tokens; llama-server fails on
                    // one.
                    int rowBytes = (int) table.type().bytesFor(table.size(0));
                    out.seek(table.offset() + (long) FIRST_NON_ASCII_TOKEN * rowBytes);
                    out.write(new byte[NON_ASCII_BYTES * rowBytes]);
                }
            }
            out.setLength(layout.fileBytes());
        }
        return file;
    }

    /** Norms stay near 1 and a matrix keeps its input's variance, so that every layer moves the logits. */
    private Consumer<ByteBuffer> fillerOf(TensorInfo tensor, SplittableRandom random) {
        float deviation = (float) (1 / Math.sqrt((double) tensor.size(0)));
        return switch (tensor.type()) {
            case F32 -> {
                boolean projects = tensor.name().endsWith("_score.weight");
                boolean scales = tensor.shape().size() == 1
                        && !projects
                        && !tensor.name().endsWith(".bias");
                float centre = tensor.name().endsWith(".ssm_a") ? -1 : scales ? 1 : 0;
                float spread = tensor.shape().size() == 1 || centre != 0 ? 0.2f : deviation * 1.73f;
                yield out -> fillEvenly(out, centre, spread, random);
            }
            case I32 -> {
                // Each row names experts that follow one another, so none comes twice.
                int experts = (int) Objects.requireNonNull(metadata.get(architecture + ".expert_count"))
                        .number(0);
                PrimitiveIterator.OfInt ids = random.split()
                        .ints(0, experts)
                        .limit(tensor.size(1))
                        .flatMap(first -> IntStream.range(first, first + (int) tensor.size(0)))
                        .iterator();
                yield repeating(out -> out.putInt(ids.nextInt() % experts));
            }
            case Q4_K -> {
                // Every sub-block has scale and minimum 8, and a nibble deviates by 4.6 around 7.5.
                float step = deviation / (8 * 4.6f);
                yield repeating(out -> randomLongs(
                        out.putShort(Float.floatToFloat16(step))
                                .putShort(Float.floatToFloat16(7.5f * step))
                                .putLong(0x0808080808080808L)
                                .putInt(0x88888888),
                        16,
                        random));
            }
            case Q4_0 -> {
                // A nibble lies from 8 below zero to 7 above, so the scale's sign varies to leave no mean.
                short step = Float.floatToFloat16(deviation / 4.6f);
                yield repeating(out ->
                        randomLongs(out.putShort(random.nextBoolean() ? step : (short) (step ^ 0x8000)), 2, random));
            }
            case Q6_K -> {
                // Scales alternate between 2 and -2, and six bits deviate by 18.5.
                short step = Float.floatToFloat16(deviation / (2 * 18.5f));
                yield repeating(out -> randomLongs(out, 24, random)
                        .putLong(0xfe02fe02fe02fe02L)
                        .putLong(0xfe02fe02fe02fe02L)
                        .putShort(step));
            }
            default -> throw new IllegalArgumentException("No random blocks for " + tensor.type());
        };
    }

    private static Consumer<ByteBuffer> repeating(Consumer<ByteBuffer> block) {
        return out -> {
            while (out.hasRemaining()) {
                block.accept(out);
            }
        };
    }

    /** The values of {@code centre + nextFloat(-spread, spread)}, spelt out for JVMs that run without the optimizing compiler. */
    private static void fillEvenly(ByteBuffer out, float centre, float spread, SplittableRandom random) {
        float[] values = new float[out.remaining() / Float.BYTES];
        float highest = Math.nextDown(spread);
        for (int i = 0; i < values.length; i++) {
            float offset = (random.nextInt() >>> 8) * 0x1p-24f * (spread + spread) - spread;
            values[i] = centre + (offset < spread ? offset : highest);
        }
        out.asFloatBuffer().put(values);
    }

    private static ByteBuffer randomLongs(ByteBuffer out, int count, SplittableRandom random) {
        for (int i = 0; i < count; i++) {
            out.putLong(random.nextLong());
        }
        return out;
    }
}
