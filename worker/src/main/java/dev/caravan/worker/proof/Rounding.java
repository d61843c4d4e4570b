package dev.caravan.worker.proof;

import dev.caravan.shared.gguf.GgmlType;
import dev.caravan.shared.gguf.Gguf;
import dev.caravan.shared.gguf.TensorInfo;
import java.io.IOException;
import java.io.RandomAccessFile;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.util.SplittableRandom;

/**
 * How far rounding alone moves one model's results, on the kernels at hand.
 *
 * <p>Kernels round to half precision or to 8 bits, so a sum in another order tips some of those roundings, and each layer
 * magnifies that. Other batch sizes may show none of it, since many kernels then add in the same order. So this runs copies of
 * the model in which the last bits of some weights differ.
 */
final class Rounding {
    /** A few sensitive rows can make most of an error, so one copy may be lucky. */
    private static final int COPIES = 8;

    /**
     * Errors are squares, so this allows three times the distance of the furthest copy. A scale that a cut folds into the
     * weights tips more roundings than a copy does, and goes about half as far again.
     */
    static final int HEADROOM = 9;

    /** The precision of the sums that come in another order. */
    enum Sums {
        /** Tens of times what that does to a matrix product, so that every copy tips many roundings. */
        SINGLE(0x1p-18f),
        /**
         * Attention adds in half precision, in the order of the KV cache's cells. A GPU also multiplies in it, but only in
         * large batches, and a split may group rows differently.
         */
        HALF(0x1p-13f);

        private final float nudge;

        Sums(float nudge) {
            this.nudge = nudge;
        }
    }

    /** Runs a copy as the model was run, and gives its error against the model. */
    interface Trial {
        double errorOf(Path copy) throws IOException;
    }

    private final Path model;
    private final Path folder;
    private final Sums sums;
    private final Trial trial;
    private int copiesRun;
    private double furthest;

    /** The model is one file. Its copies are made in {@code folder}. */
    Rounding(Path model, Path folder, Sums sums, Trial trial) {
        this.model = model;
        this.folder = folder;
        this.sums = sums;
        this.trial = trial;
    }

    /** The most that rounding explains. More copies can only raise it, so they run only until one is as far off as {@code error}. */
    double boundFor(double error) throws IOException {
        while (furthest < error && copiesRun < COPIES) {
            Path copy = Files.createTempFile(folder, "nudged", ".gguf");
            try {
                nudge(Files.copy(model, copy, StandardCopyOption.REPLACE_EXISTING), new SplittableRandom(copiesRun++));
                furthest = Math.max(furthest, trial.errorOf(copy));
            } finally {
                Files.deleteIfExists(copy);
            }
        }
        return HEADROOM * furthest;
    }

    /** Norms reach every layer, and are F32 in quantized files too. The embedding table serves a model that has none. */
    private void nudge(Path copy, SplittableRandom random) throws IOException {
        try (RandomAccessFile file = new RandomAccessFile(copy.toFile(), "rw")) {
            for (TensorInfo tensor : Gguf.open(copy).tensors()) {
                if (tensor.type() == GgmlType.F32 && (tensor.shape().size() == 1 || tensor.layer() < 0)) {
                    ByteBuffer weights =
                            ByteBuffer.allocate(Math.toIntExact(tensor.bytes())).order(ByteOrder.LITTLE_ENDIAN);
                    file.seek(tensor.offset());
                    file.readFully(weights.array());
                    for (int at = 0; at < weights.limit(); at += Float.BYTES) {
                        weights.putFloat(at, weights.getFloat(at) * (1 + random.nextFloat(-sums.nudge, sums.nudge)));
                    }
                    file.seek(tensor.offset());
                    file.write(weights.array());
                }
            }
        }
    }
}
