package dev.caravan.worker.proof;

import dev.caravan.shared.model.Sharding;
import dev.caravan.shared.split.SplitRule;
import dev.caravan.shared.split.SplitRules;
import java.io.IOException;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Optional;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * One check of a device: a tiny model of some architecture, run one way and compared with a run that is trusted.
 *
 * @param layers enough for a cut
 */
public record Proof(String architecture, int layers, Way way) {
    /** A wrong cut is 1e-3 or more off, so a split this close passes without a measure of the device's rounding. */
    private static final double SPLIT_TOLERANCE = 5e-4;

    /** Two devices round every product differently. No rounding excuses more, or a device that gives noise would pass. */
    private static final double DEVICE_TOLERANCE = 1e-2;

    private static final int LAYERS_FOR_MOST_PATTERNS = 12;

    /** For a long pattern, or where a stage may not be one period long. */
    private static final int LAYERS_FOR_ANY_PATTERN = 16;

    /** How the model is run. */
    public enum Way {
        /** On a GPU, against the CPU. */
        WHOLE,
        TWO_STAGES,
        TWO_RANKS;

        public Optional<Sharding> sharding() {
            return this == WHOLE
                    ? Optional.empty()
                    : Optional.of(this == TWO_RANKS ? Sharding.TENSOR : Sharding.PIPELINE);
        }

        @Override
        public String toString() {
            return this == WHOLE ? "whole" : this == TWO_RANKS ? "as two ranks" : "as two stages";
        }
    }

    /**
     * How it went.
     *
     * @param error squared error over squared logits; NaN if it gave no logits
     * @param fault what went wrong, as the end of a sentence about the model; null if it passed
     */
    public record Outcome(
            Proof proof, double error, @Nullable String fault) {
        static Outcome of(Proof proof, double error, Rounding rounding) throws IOException {
            boolean passed = error < DEVICE_TOLERANCE
                    && (proof.way == Way.WHOLE || error < SPLIT_TOLERANCE || error <= rounding.boundFor(error));
            return new Outcome(
                    proof,
                    error,
                    passed
                            ? null
                            : String.format(
                                    Locale.ROOT,
                                    "gave logits that differ from %s by %.1e",
                                    proof.way == Way.WHOLE ? "the CPU's" : "the whole model's",
                                    error));
        }

        public String sentence() {
            return "A test model (%s), run %s, %s."
                    .formatted(
                            proof.architecture, proof.way, fault == null ? "passed" : fault.replaceFirst("\\.$", ""));
        }
    }

    /** One small model for each way in which a split touches a graph. */
    public static List<Proof> quick(boolean onGpu) {
        Map<String, Integer> layers = Map.of("llama", 2, "gemma3", 7, "gpt-oss", 4, "glm4", 2, "qwen35", 8);
        return SplitRules.ALL.stream()
                .filter(rule -> layers.containsKey(rule.architecture()))
                .flatMap(rule -> of(rule, layers.getOrDefault(rule.architecture(), 0), onGpu))
                .toList();
    }

    public static List<Proof> ofEveryArchitecture(boolean onGpu) {
        return SplitRules.ALL.stream()
                .flatMap(rule -> of(rule, layersFor(rule), onGpu))
                .toList();
    }

    private static int layersFor(SplitRule rule) {
        return 2 * rule.period() > LAYERS_FOR_MOST_PATTERNS
                        || rule.forbiddenStageLengths().contains(rule.period())
                ? LAYERS_FOR_ANY_PATTERN
                : LAYERS_FOR_MOST_PATTERNS;
    }

    private static Stream<Proof> of(SplitRule rule, int layers, boolean onGpu) {
        return Stream.of(Way.values())
                .filter(way -> way != Way.WHOLE || onGpu)
                .filter(way -> way != Way.TWO_RANKS || rule.tensor() != SplitRule.TensorSplit.NONE)
                .map(way -> new Proof(rule.architecture(), layers, way));
    }
}
