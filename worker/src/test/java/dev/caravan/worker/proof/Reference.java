package dev.caravan.worker.proof;

import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.nio.file.Path;
import java.util.Locale;
import java.util.function.ToDoubleBiFunction;

/** A trusted run of a model, which judges other runs by the model's own {@link Rounding}, and prints each verdict. */
public final class Reference {
    /** A run of an F32 model that is wrong on purpose must be off by more than this, and by {@link #MARGIN} times the bound. */
    private static final double WRONG = 1e-3;

    private static final int MARGIN = 10;

    /** So far below a wrong run that the model's rounding is not worth the runs that measure it. */
    private static final double NEGLIGIBLE = WRONG / 200;

    /** However much a model magnifies rounding, its bound ends here. Beyond, it would prove nothing. */
    private static final double WIDEST = WRONG / 2;

    /** Quantized kernels round activations to 8 bits, and not 11. */
    private static final double WIDEST_IF_QUANTIZED = 64 * WIDEST;

    /** Gives logits or vectors. */
    public interface Run {
        float[] of(Path model) throws IOException;
    }

    private final Path model;
    private final float[] values;
    private final Rounding rounding;
    private final ToDoubleBiFunction<float[], float[]> metric;
    private Run inOtherBatches = _ -> values();
    private double widest = WIDEST;

    private Reference(
            Path model,
            Path folder,
            float[] values,
            Run run,
            Rounding.Sums sums,
            ToDoubleBiFunction<float[], float[]> metric) {
        this.model = model;
        this.values = values;
        this.metric = metric;
        this.rounding = new Rounding(model, folder, sums, copy -> metric.applyAsDouble(values, run.of(copy)));
    }

    public static Reference uncut(Path model, Path folder) throws IOException {
        return of(model, folder, SplitRun::uncut).inOtherBatches(SplitRun::uncutRowByRow);
    }

    /** The model's file must stay as it is. */
    public static Reference of(Path model, Path folder, Run run) throws IOException {
        return new Reference(model, folder, run.of(model), run, Rounding.Sums.SINGLE, SplitRun::error);
    }

    /**
     * For runs whose attention adds in another order, as when the same keys lie in other cells of the KV cache.
     *
     * @param values what {@code run} gives for the model
     */
    public static Reference inAnyOrderOfKeys(Path model, Path folder, float[] values, Run run) {
        return new Reference(model, folder, values, run, Rounding.Sums.HALF, SplitRun::error);
    }

    /**
     * For a model that chooses among experts or keys. Rounding may tip a near tie in some rows, which would fail a right
     * run, or so widen the bound that a wrong one passed.
     */
    public static Reference byMedianRow(Path model, Path folder, Run run) throws IOException {
        return new Reference(model, folder, run.of(model), run, Rounding.Sums.SINGLE, SplitRun::medianError);
    }

    /** Counts this run's difference as rounding too: some devices have coarser kernels for some batch sizes. */
    public Reference inOtherBatches(Run run) {
        inOtherBatches = run;
        return this;
    }

    public Reference quantized() {
        widest = WIDEST_IF_QUANTIZED;
        return this;
    }

    public float[] values() {
        return values;
    }

    public void assertMatches(String what, float[] actual) throws IOException {
        assertThat(actual).as(what).hasSameSizeAs(values);
        double error = metric.applyAsDouble(values, actual);
        assertThat(error).as(what).isFinite().isLessThanOrEqualTo(boundFor("right", what, error));
    }

    public void assertFarFrom(String what, float[] wrong) throws IOException {
        double error = metric.applyAsDouble(values, wrong);
        assertThat(error).as(what).isGreaterThan(WRONG).isGreaterThan(MARGIN * boundFor("wrong", what, error));
    }

    private double boundFor(String kind, String what, double error) throws IOException {
        double measured = error > NEGLIGIBLE ? rounding.boundFor(error) : 0;
        if (error > Math.max(NEGLIGIBLE, measured / Rounding.HEADROOM)) {
            measured = Math.max(measured, Rounding.HEADROOM * metric.applyAsDouble(values, inOtherBatches.of(model)));
        }
        assertThat(measured).as("the bound for %s", what).isFinite();
        double bound = Math.clamp(measured, NEGLIGIBLE, widest);
        System.out.printf(
                Locale.ROOT, "%s, %s (%s): error %.1e, bound %.1e%n", model.getFileName(), what, kind, error, bound);
        return bound;
    }
}
